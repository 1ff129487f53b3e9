//! The drift check: telling input whose values are unlike all training data, as in another unit.
//!
//! New data may be all of one class, or quiet. So a channel counts only if it lies well outside
//! what any kind of training case had. docs/unfamiliar.md states the rule.
//!
//! Cases come as their `(3 or more, channels, cases)` sizes: level, swing and motion.

use ndarray::{ArrayView3, Axis};

use crate::run::error::{Result, ensure};

const QUANTILES: [f64; 5] = [0.02, 0.25, 0.5, 0.75, 0.98];
const MEDIAN: usize = 2;
/// A swing is far off by this factor, and a level by this many widths of the training values.
const FAR: f64 = 3.5;
const WIDTHS: f64 = 2.0;
/// A level on the other side of zero is far off by this many widths, and counts if this share of
/// the cases have such a level.
const MIRRORED_WIDTHS: f64 = 0.25;
const MIRRORED_SHARE: f64 = 1.0 / 3.0;
/// The median familiarity that confirms a mirrored level, and any other difference.
pub const UNFAMILIAR: f64 = 0.05;
const VERY_UNFAMILIAR: f64 = 0.02;
/// No subject or machine differs by this factor, so it needs no confirming.
const BEYOND_DOUBT: f64 = 6.0;
/// Factors that are within this of each other are told as one.
const ALIKE: f64 = 2.0;

/// The quantiles of a channel's level, its swing, and its roughness, which is motion over swing.
type Summary = [[f64; 5]; 3];

/// The quantiles, without NaN and the `spared` values at each end.
fn quantiles(values: impl Iterator<Item = f64>, spared: usize) -> [f64; 5] {
    let mut values = Vec::from_iter(values.filter(|x| !x.is_nan()));
    let Some(last) = values.len().checked_sub(1).filter(|&last| last >= 2 * spared) else {
        return [f64::NAN; 5];
    };
    let mut done = 0;
    QUANTILES.map(|share| {
        let place = ((share * last as f64).round_ties_even() as usize).clamp(spared, last - spared);
        let from = std::mem::replace(&mut done, place);
        *values[from..].select_nth_unstable_by(place - from, f64::total_cmp).1
    })
}

fn summary(sizes: ArrayView3<f64>, channel: usize, spared: usize) -> Summary {
    let (cases, size) = (0..sizes.dim().2, |k: usize, case: usize| sizes[[k, channel, case]]);
    [
        quantiles(cases.clone().map(|i| size(0, i)), spared),
        quantiles(cases.clone().map(|i| size(1, i)), spared),
        quantiles(cases.map(|i| size(2, i) / size(1, i)), spared),
    ]
}

/// The lowest size that is ordinary, the quantiles, and the highest. Zeros without any values.
pub type Range = [f64; 7];

/// `(3, channels)` ranges of level, swing and roughness.
///
/// They cover the quantiles of the `typical` cases, and the median of each class of the `labelled`
/// ones. If there are none of those, the `classes` are the typical cases', and only a class that is
/// too rare to reach the outer quantiles needs its median.
pub fn learn(
    typical: ArrayView3<f64>,
    labelled: Option<ArrayView3<f64>>,
    classes: &[i64],
) -> Result<Vec<Range>> {
    let (n_channels, with_classes) =
        (typical.dim().1, labelled.as_ref().map_or(typical.view(), |x| x.view()));
    accept(typical, n_channels)?;
    accept(with_classes, n_channels)?;
    ensure!(with_classes.dim().2 == classes.len(), "expected a class for each case");
    let mut order = Vec::from_iter(0..classes.len());
    order.sort_by_key(|&i| classes[i]);
    let is_rare = |cases: &&[usize]| {
        labelled.is_some() || (cases.len() as f64 / order.len() as f64) < 2.0 * QUANTILES[0]
    };
    let rare = order.chunk_by(|&a, &b| classes[a] == classes[b]).filter(is_rare);
    let rare = Vec::from_iter(rare.map(|cases| with_classes.select(Axis(2), cases)));

    let mut table = vec![Range::default(); 3 * n_channels];
    for c in 0..n_channels {
        let of_classes = Vec::from_iter(rare.iter().map(|sizes| summary(sizes.view(), c, 0)));
        for (k, [a, b, median, d, e]) in summary(typical, c, 0).into_iter().enumerate() {
            let medians = || of_classes.iter().map(|summary| summary[k][MEDIAN]);
            let range =
                [medians().fold(a, f64::min), a, b, median, d, e, medians().fold(e, f64::max)];
            table[k * n_channels + c] =
                range.map(|x| if x.is_nan() { 0.0 } else { x.clamp(f64::MIN, f64::MAX) });
        }
    }
    Ok(table)
}

fn accept(sizes: ArrayView3<f64>, n_channels: usize) -> Result<()> {
    let (n_sizes, given, _) = sizes.dim();
    ensure!(n_sizes >= 3 && given == n_channels, "expected the sizes of {n_channels} channels");
    Ok(())
}

fn is_outside(x: f64, [low, high]: [f64; 2]) -> bool {
    x < low || x > high
}

/// One channel's ranges.
struct Channel {
    ranges: [Range; 3],
    /// The bounds of a level that is not far off, of such a swing, and of an ordinary level.
    level: [f64; 2],
    swing: [f64; 2],
    ordinary: [f64; 2],
}

impl Channel {
    fn new(ranges: [Range; 3]) -> Channel {
        let [[low, .., high], [faint, .., loud], _] = ranges;
        let width = high - low + 4.0 * loud;
        let reach = if width > 0.0 { WIDTHS * width } else { f64::INFINITY };
        let margin = MIRRORED_WIDTHS * (high - low + loud);
        Channel {
            ranges,
            level: [low - reach, high + reach],
            swing: [faint / FAR, if loud == 0.0 { f64::INFINITY } else { FAR * loud }],
            ordinary: [low - margin, high + margin],
        }
    }

    /// Whether the level is clear of zero, and ordinary only with the other sign.
    fn is_mirrored(&self, level: f64, swing: f64) -> bool {
        is_outside(level, self.ordinary)
            && level.abs() > swing
            && !is_outside(-level, self.ordinary)
    }

    /// Stillness is not odd.
    fn is_odd(&self, level: f64, swing: f64) -> bool {
        is_outside(level, self.level)
            || self.is_mirrored(level, swing)
            || (swing > 0.0 && is_outside(swing, self.swing))
    }

    /// The factor on the training swings, and whether it may be that of a quiet stretch.
    ///
    /// A quiet stretch swings less too. But it keeps its level, and is evenly faint noise. In
    /// another unit, the loudest cases shrink about as much as the faintest.
    fn swing_factor(&self, [levels, swings, roughnesses]: &Summary) -> (f64, bool) {
        let ratios = [0, 1, 2, 3, 4].map(|q| swings[q] / self.ranges[1][1 + q]);
        let ratios = ratios.map(|x| if x == 0.0 || x.is_infinite() { f64::NAN } else { x });
        let (factor, [smoothest, .., roughest]) =
            (quantiles(ratios.into_iter(), 0)[MEDIAN], self.ranges[2]);
        let is_quiet = is_outside(roughnesses[MEDIAN], [smoothest / 1.1, 1.1 * roughest])
            || is_outside(levels[MEDIAN] / factor, self.level)
            || ratios[4] < ratios[0].powf(1.35);
        (factor, is_quiet)
    }
}

/// How some cases differ from all training data.
#[derive(Debug, Default, PartialEq)]
pub struct Differences {
    /// Sets of channels, each with its factor on the training values.
    pub scaled: Vec<(Vec<usize>, f64)>,
    /// The channels that have the opposite sign.
    pub turned: Vec<usize>,
    /// Each further channel whose level is far off, with that level and the usual one.
    pub moved: Vec<(usize, f64, f64)>,
    /// The median familiarity under which the differences are sure.
    pub bound: f64,
}

/// How large the training data's values were.
pub struct Ranges(Vec<Channel>);

impl Ranges {
    /// From the result of [`learn`].
    pub fn new(table: &[Range]) -> Ranges {
        let n = table.len() / 3;
        Ranges((0..n).map(|c| Channel::new([0, 1, 2].map(|k| table[k * n + c]))).collect())
    }

    /// Each channel's lowest and highest level that is not far off.
    pub fn level_bounds(&self) -> Vec<[f64; 2]> {
        self.0.iter().map(|channel| channel.level).collect()
    }

    /// Whether one case is odd, given each channel's level, swing and motion.
    pub fn is_odd_case(&self, sizes: &[[f64; 3]]) -> bool {
        self.0.iter().zip(sizes).any(|(channel, &[level, swing, _])| channel.is_odd(level, swing))
    }

    /// Which cases have a channel that is far off or mirrored.
    pub fn is_odd(&self, sizes: ArrayView3<f64>) -> Result<Vec<bool>> {
        accept(sizes, self.0.len())?;
        let is_odd = |i| {
            (0..)
                .zip(&self.0)
                .any(|(c, channel)| channel.is_odd(sizes[[0, c, i]], sizes[[1, c, i]]))
        };
        Ok((0..sizes.dim().2).map(is_odd).collect())
    }

    /// Each channel's factor on the training values, and whether it is surely scaled.
    fn factors(&self, summaries: &[Summary]) -> Vec<(f64, bool)> {
        let of_swings = Vec::from_iter(
            self.0.iter().zip(summaries).map(|(channel, x)| channel.swing_factor(x)),
        );
        let fainter = of_swings.iter().filter(|(factor, _)| *factor < 1.0 / FAR);
        let is_quiet =
            4 * fainter.clone().filter(|(_, is_quiet)| *is_quiet).count() > fainter.count();
        let judge = |((channel, [levels, swings, _]), &(factor, _)): (
            (&Channel, &Summary),
            &(f64, bool),
        )| {
            // A level that has moved by the swing's factor gives that factor more exactly.
            let of_level = levels[MEDIAN] / channel.ranges[0][1 + MEDIAN];
            if is_outside(levels[MEDIAN], channel.level)
                && ((of_level / factor).ln() / factor.ln()).abs() < 0.2
            {
                return (of_level, true);
            }
            let is_louder = factor > FAR && is_outside(swings[4], channel.swing);
            let is_fainter = factor < 1.0 / FAR && is_outside(swings[0], channel.swing);
            (factor, is_louder || (is_fainter && !is_quiet))
        };
        self.0.iter().zip(summaries).zip(&of_swings).map(judge).collect()
    }

    /// Each channel is told of once.
    pub fn differences(&self, sizes: ArrayView3<f64>) -> Result<Differences> {
        accept(sizes, self.0.len())?;
        let summaries = Vec::from_iter((0..self.0.len()).map(|c| summary(sizes, c, 1)));
        let (factors, mut untold) = (self.factors(&summaries), Vec::from_iter(0..self.0.len()));
        let mut found = Differences { bound: VERY_UNFAMILIAR, ..Differences::default() };
        loop {
            let mut sure =
                Vec::from_iter(untold.iter().filter(|&&c| factors[c].1).map(|&c| factors[c].0));
            sure.sort_by(f64::total_cmp);
            let Some(&factor) = sure.get(sure.len() / 2) else { break };
            let is_alike = |c: &mut usize| {
                factors[*c].0 == factor
                    || (factor / ALIKE..=factor * ALIKE).contains(&factors[*c].0)
            };
            found.scaled.push((untold.extract_if(.., is_alike).collect(), factor));
        }

        // Each posture of a turned sensor shows in another channel.
        let (n, is_mirrored) = (sizes.dim().2, |c: usize, i| {
            self.0[c].is_mirrored(sizes[[0, c, i]], sizes[[1, c, i]])
        });
        let n_mirrored = (0..n).filter(|&i| untold.iter().any(|&c| is_mirrored(c, i))).count();
        if n_mirrored as f64 / n as f64 >= MIRRORED_SHARE {
            let count = |c: usize| (0..n).filter(|&i| is_mirrored(c, i)).count();
            let most = untold.iter().map(|&c| count(c)).fold(0, usize::max);
            found.turned = untold.extract_if(.., |c| 8 * count(*c) >= most).collect();
            found.bound = UNFAMILIAR;
        }

        let levels = untold
            .into_iter()
            .map(|c| (c, summaries[c][0][MEDIAN], self.0[c].ranges[0][1 + MEDIAN]));
        found.moved = levels.filter(|&(c, level, _)| is_outside(level, self.0[c].level)).collect();
        if factors.iter().any(|&(factor, is_sure)| is_sure && factor.ln().abs() > BEYOND_DOUBT.ln())
        {
            found.bound = f64::INFINITY;
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use ndarray::s;

    use super::*;
    use crate::testing::noise;

    /// Three channels with levels near 9 and swings near 1.
    fn sizes() -> Array3<f64> {
        let x = noise(900, 0);
        Array3::from_shape_fn((3, 3, 100), |(k, c, i)| {
            [9.0, 1.0, 0.5][k] + 0.1 * x[300 * k + 100 * c + i]
        })
    }

    fn ranges() -> Ranges {
        Ranges::new(&learn(sizes().view(), None, &[0; 100]).unwrap())
    }

    #[test]
    fn another_unit_a_turned_sensor_and_an_offset_are_told_apart() {
        let mut changed = sizes();
        assert!(!ranges().is_odd(changed.view()).unwrap().contains(&true));
        changed.slice_mut(s![.., 0, ..]).mapv_inplace(|x| x * 1000.0);
        changed.slice_mut(s![0, 1, ..]).mapv_inplace(|x| -x);
        changed.slice_mut(s![0, 2, ..]).fill(300.0);
        assert!(!ranges().is_odd(changed.view()).unwrap().contains(&false));
        let Differences { scaled, turned, moved, bound } =
            ranges().differences(changed.view()).unwrap();
        assert!(scaled.len() == 1 && scaled[0].0 == [0] && (scaled[0].1 - 1000.0).abs() < 1e-6);
        assert_eq!((turned, moved[0].0, moved[0].1, bound), (vec![1], 2, 300.0, f64::INFINITY));
    }

    #[test]
    fn a_quiet_stretch_is_odd_but_no_other_unit() {
        let mut quiet = sizes();
        quiet.slice_mut(s![1.., .., ..]).mapv_inplace(|x| x / 100.0);
        assert!(ranges().is_odd(quiet.view()).unwrap()[0]);
        let nothing = Differences { bound: VERY_UNFAMILIAR, ..Differences::default() };
        assert_eq!(ranges().differences(quiet.view()).unwrap(), nothing);
    }

    #[test]
    fn a_rare_class_is_ordinary_and_a_missing_channel_has_zeros() {
        let (mut sizes, mut classes) = (sizes(), [0; 100]);
        (sizes[[0, 0, 5]], classes[5]) = (70.0, 1);
        sizes.slice_mut(s![.., 1, ..]).fill(f64::NAN);
        let table = learn(sizes.view(), None, &classes).unwrap();
        assert!(table[0][5] < 10.0 && table[0][6] == 70.0 && table[1] == [0.0; 7]);
    }
}
