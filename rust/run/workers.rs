//! Threads and interruption.
//!
//! The calling thread works too, so no time is lost while its helpers start.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::run::crew::{LINGER, helpers};
use crate::run::error::{Error, Result};
use crate::run::lanes::Level;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How a call is to run.
#[derive(Clone, Copy)]
pub struct Workers<'a> {
    pub threads: usize,
    pub level: Level,
    /// Asked now and then, always on the calling thread, whether to give up.
    pub interrupted: &'a (dyn Fn() -> bool + Sync),
}

/// Lets a long task learn that it should stop.
pub struct Watch<'a> {
    interrupted: &'a dyn Fn() -> bool,
    polled: Cell<Instant>,
    interval: Duration,
    steps: Cell<usize>,
}

impl<'a> Watch<'a> {
    fn new(interrupted: &'a dyn Fn() -> bool, interval: Duration) -> Self {
        Watch { interrupted, polled: Cell::new(Instant::now()), interval, steps: Cell::new(0) }
    }

    /// For work that may take less time than reading the clock: `steps` of a few nanoseconds.
    #[inline(always)]
    pub fn check_after(&self, steps: usize) -> Result<()> {
        let done = self.steps.get() + steps + 64;
        self.steps.set(if done < 1 << 14 { done } else { 0 });
        if self.steps.get() == 0 { self.check() } else { Ok(()) }
    }

    pub fn check(&self) -> Result<()> {
        let now = Instant::now();
        if now - self.polled.get() >= self.interval {
            self.polled.set(now);
            if (self.interrupted)() {
                return Err(Error::Interrupted);
            }
        }
        Ok(())
    }
}

impl Workers<'_> {
    pub fn new(threads: usize, level: Level) -> Self {
        Workers { threads, level, interrupted: &|| false }
    }

    /// One thread if the work `is_small`, so that starting others would take longer.
    pub fn unless(self, is_small: bool) -> Self {
        Workers { threads: if is_small { 1 } else { self.threads }, ..self }
    }

    /// For a pause between calls, each of which may be too short to ask whether to give up.
    pub fn check(&self) -> Result<()> {
        if (self.interrupted)() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// For work that stays on the calling thread.
    pub fn watch(&self) -> Watch<'_> {
        Watch::new(self.interrupted, POLL_INTERVAL)
    }

    /// Applies `task` to each item, with reusable scratch `S`. Results keep the items' order.
    pub fn map<I: Send, S: Default, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I, &mut S, &Watch) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        let threads = self.threads.min(items.len());
        if threads <= 1 {
            let watch = self.watch();
            let mut scratch = S::default();
            let run = |item| watch.check().and_then(|()| task(item, &mut scratch, &watch));
            return items.into_iter().map(run).collect();
        }

        let pool = helpers(threads - 1)?;
        let (queue, stop) = (Mutex::new(items.into_iter().enumerate()), AtomicBool::new(false));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = |watch: Watch| -> Result<Vec<(usize, T)>> {
            let mut scratch = S::default();
            let run =
                |(i, item)| Ok((i, watch.check().and_then(|()| task(item, &mut scratch, &watch))?));
            std::iter::from_fn(next).map(run).collect()
        };
        let poll = || {
            if !stop.load(Relaxed) && (self.interrupted)() {
                stop.store(true, Relaxed);
            }
            stop.load(Relaxed)
        };
        let (sender, receiver) = channel();
        let mut parts = Vec::new();
        pool.in_place_scope(|scope| {
            let (drain, stop) = (&drain, &stop);
            for sender in vec![sender; threads - 1] {
                let stopped = || stop.load(Relaxed);
                scope
                    .spawn(move |_| drop(sender.send(drain(Watch::new(&stopped, Duration::ZERO)))));
            }
            parts.push(drain(Watch::new(&poll, POLL_INTERVAL)));
            let done = Instant::now();
            while parts.len() < threads && done.elapsed() < LINGER {
                std::thread::yield_now();
                parts.extend(receiver.try_iter());
            }
            while parts.len() < threads {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(part) => parts.push(part),
                    Err(RecvTimeoutError::Timeout) => _ = poll(),
                    Err(RecvTimeoutError::Disconnected) => break,
                }
            }
        });
        if stop.into_inner() {
            return Err(Error::Interrupted);
        }
        let mut results: Vec<_> =
            parts.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        results.sort_unstable_by_key(|&(i, _)| i);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}

/// Cuts `whole` into consecutive pieces of the given lengths, for tasks to fill.
pub fn pieces<T>(mut whole: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    let cut = |length| {
        let (piece, rest) = std::mem::take(&mut whole).split_at_mut(length);
        whole = rest;
        piece
    };
    lengths.map(cut).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order() {
        for threads in [1, 3] {
            let workers = Workers::new(threads, Level::best());
            let doubled = workers.map(0..100, |i, (), _| Ok(2 * i)).unwrap();
            assert_eq!(doubled, (0..200).step_by(2).collect::<Vec<_>>());
        }
    }

    #[test]
    fn an_endless_task_can_be_interrupted() {
        for threads in [1, 2] {
            let workers = Workers { threads, level: Level::best(), interrupted: &|| true };
            let outcome: Result<Vec<()>> = workers.map(0..4, |_, (), watch| {
                loop {
                    watch.check()?;
                }
            });
            assert_eq!(outcome, Err(Error::Interrupted));
        }
    }
}
