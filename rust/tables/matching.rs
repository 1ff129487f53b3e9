//! Which case or recording a name in a table of labels stands for.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::text::messages::{Result, refuse, show};

/// How badly a name fits another. The fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost {
    lacks_ending: bool,
    n_shared_folders: std::cmp::Reverse<usize>,
    differs_when_bare: bool,
    differs_without_suffix: bool,
    differs: bool,
}

/// The names of some cases or recordings, indexed so that other names can be matched to them.
///
/// Two names fit, in any letter case, if one is the other without folders or endings.
#[derive(Default)]
pub struct Names {
    pub names: Vec<String>,
    /// The full paths of their files decide between names that differ only in their folders.
    paths: Vec<String>,
    /// Those of files of rows, in lower case.
    suffixes: Vec<String>,
    short: FxHashMap<String, Vec<(usize, bool)>>,
    whole: FxHashMap<String, Vec<usize>>,
}

/// The offers that cost the least.
fn cheapest<T: Copy>(offers: &[(Cost, T)]) -> impl Iterator<Item = (Cost, T)> {
    let least = offers.iter().map(|offer| offer.0).min();
    offers.iter().copied().filter(move |offer| Some(offer.0) == least)
}

impl Names {
    /// A path is empty, or absent, where it is not known.
    pub fn new(names: Vec<String>, paths: Vec<String>, suffixes: Vec<String>) -> Names {
        let mut own = Names { paths, suffixes, ..Names::default() };
        for (index, name) in names.iter().enumerate() {
            own.whole.entry(own.bare(name)).or_default().push(index);
            for (short, lacks_ending) in own.shortenings(name) {
                own.short.entry(short).or_default().push((index, lacks_ending));
            }
        }
        Names { names, ..own }
    }

    /// A name without suffixes such as `.csv` and `.csv.gz`, which its folders may have too.
    fn without_suffix(&self, name: &str) -> String {
        fn before<'a>(text: &'a str, end: &str) -> Option<&'a str> {
            let (stem, own) = text.split_at_checked(text.len().checked_sub(end.len())?)?;
            own.eq_ignore_ascii_case(end).then_some(stem)
        }
        let stems = name.split('/').map(|part| {
            let unpacked = [".gz", ".bz2", ".xz"].iter().find_map(|end| before(part, end));
            self.suffixes
                .iter()
                .find_map(|end| before(unpacked.unwrap_or(part), end))
                .unwrap_or(part)
        });
        stems.collect::<Vec<_>>().join("/")
    }

    /// A name without suffix and letter case, and spelt as after an upload.
    pub fn bare(&self, name: &str) -> String {
        let lower = self.without_suffix(name).to_lowercase().replace(' ', "_");
        lower.replace(|c| "[](){},;'&!".contains(c), "")
    }

    /// A name without its first folders, and whether it lacks an ending such as `.events`.
    fn shortenings(&self, name: &str) -> Vec<(String, bool)> {
        let is_ending = |end: &str| {
            (2..=7).contains(&end.len())
                && end.starts_with(|c: char| c.is_ascii_alphabetic())
                && end.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };
        let (bare, mut shortenings) = (self.bare(name), Vec::new());
        let below = bare.match_indices('/').map(|(at, _)| &bare[at + 1..]);
        for mut tail in std::iter::once(&bare[..]).chain(below) {
            shortenings.push((tail.into(), false));
            while let Some((stem, _)) = tail.rsplit_once('.').filter(|own| is_ending(own.1)) {
                shortenings.push((stem.into(), true));
                tail = stem;
            }
        }
        let last = bare.rsplit('/').next().unwrap_or("");
        if last.starts_with('0') && self.without_suffix(name) != name {
            let number = Some(last.trim_start_matches('0')).filter(|rest| !rest.is_empty());
            shortenings.push((number.unwrap_or("0").into(), false));
        }
        shortenings
    }

    /// The cost and the index of each of the names that `name` fits.
    ///
    /// `a.run.csv` and `a.csv` are two recordings, unless the first `is_file` of labels.
    pub fn fits(&self, name: &str, is_file: bool) -> Vec<(Cost, usize)> {
        let (bare, stem) = (self.bare(name), self.without_suffix(name));
        let mut candidates: BTreeSet<_> =
            self.short.get(&bare).into_iter().flatten().copied().collect();
        for (short, lacks_ending) in self.shortenings(name) {
            candidates
                .extend(self.whole.get(&short).into_iter().flatten().map(|&at| (at, lacks_ending)));
        }
        candidates.retain(|&(_, lacks_ending)| !lacks_ending || is_file || stem == name);
        let offer = |(index, lacks_ending): (usize, bool)| {
            let known = &self.names[index];
            let path =
                self.bare(self.paths.get(index).filter(|own| !own.is_empty()).unwrap_or(known));
            let shared =
                bare.rsplit('/').zip(path.rsplit('/')).take_while(|(one, other)| one == other);
            let cost = Cost {
                lacks_ending,
                n_shared_folders: std::cmp::Reverse(shared.count()),
                differs_when_bare: self.bare(known) != bare,
                differs_without_suffix: self.without_suffix(known) != stem,
                differs: known != name,
            };
            (cost, index)
        };
        candidates.into_iter().map(offer).collect()
    }

    /// For each of the names, the one of the distinct `listed` names that fits it best.
    ///
    /// Each list is empty, or has that name, followed by the same without its suffix if listed too.
    /// A tie is a fault.
    pub fn share(
        &self,
        source: &str,
        listed: &[String],
        is_file: bool,
    ) -> Result<Vec<Vec<String>>> {
        let (mut offers, mut claims) = (vec![vec![]; self.names.len()], vec![vec![]; listed.len()]);
        for (place, name) in listed.iter().enumerate() {
            self.fits(name, is_file)
                .into_iter()
                .for_each(|(cost, at)| offers[at].push((cost, place)));
        }
        for (index, offered) in offers.iter().enumerate() {
            cheapest(offered).for_each(|(cost, place)| claims[place].push((cost, index)));
        }
        let all: FxHashSet<_> = listed.iter().collect();
        let mut shares = vec![Vec::<String>::new(); self.names.len()];
        for (name, claimed) in listed.iter().zip(&claims) {
            let mut claimants = cheapest(claimed).map(|(_, index)| index);
            let Some(index) = claimants.next() else { continue };
            let is_other = |other: &&String| self.bare(other) != self.bare(name);
            let rival = claimants.next().map(|other| &self.names[other]);
            if let Some(rival) = rival.or_else(|| shares[index].iter().find(is_other)) {
                let [name, own, rival] = [name, &self.names[index], rival].map(|text| show(text));
                refuse!(
                    "{source}: {name} fits {own}, but so does {rival}; write the names in full"
                );
            }
            for twin in [name.clone(), self.without_suffix(name)] {
                if all.contains(&twin) && !shares[index].contains(&twin) {
                    shares[index].push(twin);
                }
            }
        }
        Ok(shares)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(names: &str, listed: &str) -> Result<String> {
        let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
        let shares =
            Names::new(words(names), vec![], words(".csv")).share("a", &words(listed), false)?;
        Ok(shares.iter().map(|share| share.join("+")).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn each_name_takes_the_best_fit() {
        assert_eq!(share("mon/p.csv tue/p.csv", "x/tue/P.csv mon/p").unwrap(), "mon/p x/tue/P.csv");
        assert_eq!(share("007.csv.gz s1.run.csv", "7 s1.walk.csv").unwrap(), "7 ");
        assert_eq!(share("a.csv", "a a.csv").unwrap(), "a.csv+a");
        assert!(share("mon/p.csv tue/p.csv", "p").is_err());
    }

    #[test]
    fn matching_takes_time_in_proportion() {
        let ids: Vec<_> = (0..300).map(|person| format!("p{person}/1")).collect();
        let names = Names::new(ids.clone(), vec![], vec![]);
        assert_eq!(ids.iter().map(|id| names.fits(id, false).len()).sum::<usize>(), 300);
    }
}
