//! The decisions in one unbroken run of rows. Its rows count from 0.

use std::iter::repeat_with;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::drift::{self, Alarm, DriftCheck, Findings};
use super::grid::Grid;
use super::viterbi::Past;
use super::windows::{Rows, Windows};
use super::{Detector, Host};
use crate::context::tracker::Tracker;
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;

/// Consecutive decisions. Python's `Decisions` describes the fields.
#[derive(Debug, Default)]
pub struct Decisions {
    pub edges: Vec<usize>,
    pub evidence: Vec<f64>,
    pub probabilities: Vec<f64>,
    pub support: Vec<f64>,
    pub codes: Vec<i64>,
    pub confidence: Vec<f64>,
    pub familiarity: Vec<f64>,
}

/// What a segment needs from outside, to go on.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub detector: &'a Detector,
    pub grid: &'a Grid,
    pub host: &'a dyn Host,
    pub workers: Workers<'a>,
}

/// A segment's rows so far, which are those from `first` on among the `kept`.
#[derive(Clone, Copy)]
pub struct Signal<'a> {
    pub kept: &'a Rows,
    pub first: usize,
    pub n_rows: usize,
    /// Whether no more follow.
    pub is_last: bool,
}

impl Signal<'_> {
    pub fn get(&self, rows: Range<usize>) -> Vec<&[f64]> {
        self.kept.get(self.first + rows.start..self.first + rows.end)
    }
}

/// Makes each decision as soon as the rows allow, and keeps only what later ones need.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    drift: DriftCheck,
    tracker: Option<Tracker>,
    /// The rows that the tracker has had.
    n_tracked: usize,
    /// The final decisions, and those of them that no later one can hear.
    pub n_final: usize,
    n_dropped: usize,
    /// The context's scores, for the decisions from `n_dropped` on.
    scores: Vec<f32>,
    /// For the windows of those decisions and of later ones: the probabilities, with any
    /// familiarity after them, and their part of the evidence. Both are NaN where no label is.
    answers: Vec<f64>,
    opinions: Vec<f64>,
    past: Option<Past>,
}

impl Segment {
    pub fn new(detector: &Detector, grid: &Grid) -> Self {
        let tracker = detector
            .context
            .as_ref()
            .map(|words| Tracker::new(&words.layout, grid.step, grid.ratio));
        Segment {
            drift: DriftCheck::default(),
            tracker,
            n_tracked: 0,
            n_final: 0,
            n_dropped: 0,
            scores: Vec::new(),
            answers: Vec::new(),
            opinions: Vec::new(),
            past: None,
        }
    }

    /// Whether a further decision is final once there are `n_rows`.
    pub fn is_due(&self, grid: &Grid, n_rows: usize) -> bool {
        grid.count_known(n_rows) > self.n_final + grid.model.reach
    }

    /// The first row that is still needed.
    pub fn needs_from(&self, grid: &Grid) -> usize {
        (self.n_final * grid.step).saturating_sub(grid.span).min(self.drift.row).min(self.n_tracked)
    }

    /// The decisions that have become final. `place` gives the stream's number for a row.
    pub fn advance(
        &mut self,
        setting: Setting,
        signal: Signal,
        findings: &mut Findings,
        place: &dyn Fn(usize) -> usize,
    ) -> Result<Decisions> {
        let Setting { detector, grid, workers, .. } = setting;
        let (n_classes, reach) = (detector.decoder.n_classes(), grid.model.reach);
        let n_decisions = signal.n_rows.div_ceil(grid.step);
        let n_known = if signal.is_last { n_decisions } else { grid.count_known(signal.n_rows) };
        let n_final = if signal.is_last { n_known } else { n_known.saturating_sub(reach) };
        if n_final <= self.n_final {
            return Ok(Decisions::default());
        }
        let n_classified = self.n_dropped / grid.stride + self.opinions.len() / n_classes;
        self.classify(
            setting,
            signal,
            n_classified..n_known.div_ceil(grid.stride),
            findings,
            place,
        )?;
        if let (Some(tracker), Some(words)) = (&mut self.tracker, &detector.context) {
            let waiting = self.n_dropped + self.scores.len() / n_classes..n_decisions;
            tracker.add(
                &words.layout,
                &signal.get(self.n_tracked..signal.n_rows),
                signal.is_last,
                workers,
            )?;
            tracker.score(words, waiting, &mut self.scores, workers)?;
        } else {
            self.scores.resize((n_known - self.n_dropped) * n_classes, 0.0);
        }
        let mut decisions = self.decide(setting, self.n_final..n_final, n_known)?;
        decisions.edges =
            (self.n_final..=n_final).map(|k| (k * grid.step).min(signal.n_rows)).collect();

        let n_dropped = n_final.saturating_sub(reach);
        let n_spent = n_dropped / grid.stride - self.n_dropped / grid.stride;
        self.scores.drain(..(n_dropped - self.n_dropped) * n_classes);
        self.opinions.drain(..n_spent * n_classes);
        self.answers.drain(..n_spent * answer_width(detector));
        (self.n_final, self.n_dropped, self.n_tracked) = (n_final, n_dropped, signal.n_rows);
        Ok(decisions)
    }

    /// Adds the answers for further windows, but none for those that the drift check rejects.
    fn classify(
        &mut self,
        Setting { detector, grid, host, workers }: Setting,
        signal: Signal,
        numbers: Range<usize>,
        findings: &mut Findings,
        place: &dyn Fn(usize) -> usize,
    ) -> Result<()> {
        let starts: Vec<isize> =
            numbers.clone().map(|window| grid.start(window, signal.n_rows)).collect();
        let (Some(&first), Some(&last)) = (starts.first(), starts.last()) else { return Ok(()) };
        let (first, stop) = (first.max(0), signal.n_rows.min((last + grid.span as isize) as usize));
        let within: Vec<isize> = starts.iter().map(|start| start - first).collect();
        let (windows, mut is_blank) =
            Windows::cut(grid, &signal.get(first as usize..stop), &within, &workers.watch())?;
        let alarm = |i: usize, cause: &str| Alarm {
            row: place(starts[i].max(0) as usize),
            cause: cause.into(),
        };

        let is_flat =
            self.drift.find_flat(detector, grid, &signal.get(self.drift.row..stop), &starts);
        for i in (0..starts.len()).filter(|&i| is_flat[i]) {
            let cause = "every channel stands still for longer than any did in training";
            findings.flat.get_or_insert_with(|| alarm(i, cause));
            is_blank[i] = true;
        }
        if let Some(ranges) = &detector.ranges {
            // Only one window in each span is measured. The others share the last verdict.
            let is_sampled = |&i: &usize| {
                !is_blank[i] && (numbers.start + i).is_multiple_of(grid.span / grid.hop())
            };
            let sampled: Vec<usize> = (0..starts.len()).filter(is_sampled).collect();
            let spans = drift::measure(
                detector,
                ranges,
                (&windows, &sampled),
                findings.sample.as_mut(),
                host,
            )?;
            let mut spans = sampled.into_iter().zip(spans).peekable();
            for (i, is_blank) in is_blank.iter_mut().enumerate() {
                let span = spans.next_if(|(window, _)| *window == i).map(|(_, span)| span);
                if let Some(cause) = self.drift.judge(span, host)? {
                    findings.far.get_or_insert_with(|| alarm(i, cause));
                    *is_blank = true;
                }
            }
        }

        let (mut answers, width) =
            (host.classify(windows, detector.unknown.is_some())?, answer_width(detector));
        ensure!(
            answers.len() == starts.len() * width,
            "expected an answer for each window and class"
        );
        for (answer, is_blank) in answers.chunks_mut(width).zip(is_blank) {
            if is_blank {
                answer.fill(f64::NAN);
            }
            let n_old = self.opinions.len();
            self.opinions.extend_from_slice(&answer[..detector.decoder.n_classes()]);
            detector.decoder.weigh(&mut self.opinions[n_old..]);
        }
        self.answers.extend(answers);
        Ok(())
    }

    /// All but the edges of some of the `n_known` decisions that have their evidence.
    fn decide(
        &mut self,
        setting: Setting,
        numbers: Range<usize>,
        n_known: usize,
    ) -> Result<Decisions> {
        let Setting { detector, grid, workers, .. } = setting;
        let (decoder, n_dropped) = (&detector.decoder, self.n_dropped);
        let (n, width, weight) =
            (decoder.n_classes(), answer_width(detector), decoder.context_weight());
        let first_window = n_dropped / grid.stride;
        let window = |decision: usize| decision / grid.stride - first_window;
        // The windows of the decisions from one on, without a division for each.
        let windows_from = |decision: usize| {
            let (mut own, mut phase) = (window(decision), decision % grid.stride);
            repeat_with(move || {
                let now = own;
                (own, phase) =
                    if phase + 1 == grid.stride { (own + 1, 0) } else { (own, phase + 1) };
                now
            })
        };
        let mut evidence = vec![0.0; (n_known - n_dropped) * n];
        ensure!(evidence.len() <= self.scores.len(), "a decision has no context");
        let rows = evidence.chunks_exact_mut(n).zip(self.scores.chunks_exact(n));
        for ((row, scores), own) in rows.zip(windows_from(n_dropped)) {
            for ((x, opinion), &score) in
                row.iter_mut().zip(&self.opinions[own * n..][..n]).zip(scores)
            {
                *x = opinion + weight * f64::from(score);
            }
        }
        let within = numbers.start - n_dropped..numbers.end - n_dropped;
        let (codes, probabilities) =
            decoder.decode(&evidence, within.clone(), &mut self.past, workers)?;
        evidence.truncate(within.end * n);
        evidence.drain(..within.start * n);

        let mut made = Decisions { evidence, probabilities, ..Decisions::default() };
        made.support.reserve_exact(codes.len());
        made.codes.reserve_exact(codes.len());
        made.confidence.reserve_exact(codes.len());
        let chosen = codes.into_iter().zip(made.probabilities.chunks_mut(n));
        for ((decision, own), (code, shares)) in
            numbers.clone().zip(windows_from(numbers.start)).zip(chosen)
        {
            let support = self.answers[own * width + code as usize];
            let (mut code, mut confidence) = (i64::from(code), shares[code as usize]);
            if support.is_nan() {
                shares.fill(f64::NAN);
                (code, confidence) = (-1, 0.0);
            }
            if let Some((unknown, least)) = detector.unknown {
                let familiarity = median_of_five(grid.median_reach() as isize, |distance| {
                    let near =
                        decision.saturating_add_signed(distance).clamp(n_dropped, n_known - 1);
                    self.answers[window(near) * width + n]
                });
                if familiarity < least {
                    (code, confidence) = (unknown as i64, 1.0 - familiarity);
                }
                made.familiarity.push(familiarity);
            }
            made.support.push(support);
            made.codes.push(code);
            made.confidence.push(confidence);
        }
        Ok(made)
    }
}

fn answer_width(detector: &Detector) -> usize {
    detector.decoder.n_classes() + usize::from(detector.unknown.is_some())
}

/// The median of five values about a decision, so that an odd window makes no event.
///
/// A neighbour without a value counts as the decision itself.
fn median_of_five(reach: isize, at: impl Fn(isize) -> f64) -> f64 {
    let own = at(0);
    let mut five = [-reach, -(reach / 2), 0, reach / 2, reach]
        .map(at)
        .map(|x| if x.is_nan() { own } else { x });
    five.sort_unstable_by(f64::total_cmp);
    if own.is_nan() { own } else { five[2] }
}
