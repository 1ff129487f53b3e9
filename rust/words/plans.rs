//! Fourier plans, shared among blocks and held to a fixed amount of memory.

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::run::error::{Result, ensure};
use crate::words::fourier::{Wave, circle};
use crate::words::spectrum::Spectrum;

/// Entries in all the kept waves together, at 16 bytes each. Further waves are made as needed.
const MAX_KEPT: usize = 1 << 20;
const MAX_SPECTRA: usize = 16;

/// A fit checks its blocks several times, so a thread remembers its latest waves, up to these entries.
const MAX_KNOWN: usize = 1 << 16;

thread_local! {
    static KNOWN: RefCell<Plans> = RefCell::default();
}

#[derive(Default)]
pub struct Plans {
    waves: FxHashMap<(usize, usize), Arc<Wave>>,
    spectra: FxHashMap<usize, Arc<Spectrum>>,
    bands: FxHashMap<usize, Arc<Spectrum>>,
    circle: Vec<[f32; 2]>,
    entries: usize,
}

impl Plans {
    fn wave(&mut self, w: usize, value: usize) -> Arc<Wave> {
        let make = || {
            self.entries += w;
            if self.circle.len() != w {
                self.circle = circle(w);
            }
            Arc::new(Wave::new(&self.circle, value))
        };
        self.waves.entry((w, value)).or_insert_with(make).clone()
    }

    /// For blocks to keep, while there is room.
    pub fn kept_wave(&mut self, w: usize, value: usize) -> Option<Arc<Wave>> {
        let wave = match self.waves.entry((w, value)) {
            Entry::Occupied(planned) => return Some(planned.get().clone()),
            Entry::Vacant(_) if self.entries + w > MAX_KEPT => return None,
            Entry::Vacant(slot) => slot.insert(KNOWN.with_borrow_mut(|known| {
                if known.entries > MAX_KNOWN {
                    *known = Plans::default();
                }
                known.wave(w, value)
            })),
        };
        self.entries += w;
        Some(wave.clone())
    }

    /// For a thread's scratch, which forgets earlier waves to make room.
    #[inline(never)]
    pub fn passing_wave(&mut self, w: usize, value: usize) -> Arc<Wave> {
        if self.waves.keys().next().is_some_and(|key| key.0 != w) || self.entries > MAX_KEPT / 2 {
            self.waves.clear();
            self.entries = 0;
        }
        self.wave(w, value)
    }

    pub fn bands(&mut self, w: usize) -> Arc<Spectrum> {
        self.bands.entry(w).or_insert_with(|| Arc::new(Spectrum::new(w))).clone()
    }

    pub fn spectrum(&mut self, w: usize) -> Result<Arc<Spectrum>> {
        let spectrum = self.spectra.entry(w).or_insert_with(|| Arc::new(Spectrum::new(w))).clone();
        ensure!(
            self.spectra.len() <= MAX_SPECTRA,
            "frames must have at most {MAX_SPECTRA} lengths"
        );
        Ok(spectrum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_windows_fill_neither_kind_of_store() {
        let (mut kept, mut passing) = (Plans::default(), Plans::default());
        let lengths = 60_000..60_030;
        assert_eq!(lengths.clone().filter_map(|w| kept.kept_wave(w, 1)).count(), 17);
        lengths.for_each(|w| drop(passing.passing_wave(w, 1)));
        assert_eq!(passing.waves.len(), 1);
        assert!(KNOWN.with_borrow(|known| known.waves.len()) <= 2);
    }
}
