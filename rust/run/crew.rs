//! The threads that help one calling thread, for as long as it keeps them busy.
//!
//! A fit is dozens of parallel steps of under a millisecond, and to start or wake a thread for each
//! would cost most of the gain. So helpers stay awake for a moment after a step, and then they end.
//! Rayon's global pool would instead hang in a forked child, whose threads are gone.

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder, Yield};

use crate::run::error::{Error, Result};

/// How long a thread waits for others without going to sleep.
pub const LINGER: Duration = Duration::from_millis(2);

thread_local! {
    /// The process of this thread's latest pool, and that pool.
    static LATEST: RefCell<(u32, Weak<ThreadPool>)> = const { RefCell::new((0, Weak::new())) };
}

/// A pool of at least so many threads. It ends once it is dropped and has had no work for a while.
pub fn helpers(count: usize) -> Result<Arc<ThreadPool>> {
    let process = std::process::id();
    let latest = LATEST.with_borrow(|(owner, pool)| pool.upgrade().filter(|_| *owner == process));
    if let Some(pool) = latest.filter(|pool| pool.current_num_threads() >= count) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new().num_threads(count).build();
    let pool = Arc::new(pool.map_err(|error| Error::Threads(error.to_string()))?);
    LATEST.set((process, Arc::downgrade(&pool)));
    let kept = Arc::clone(&pool);
    pool.spawn_broadcast(move |_| linger(&kept));
    Ok(pool)
}

fn linger(pool: &ThreadPool) {
    let mut busy = Instant::now();
    while busy.elapsed() < LINGER {
        match pool.yield_now() {
            Some(Yield::Executed) => busy = Instant::now(),
            _ => std::thread::yield_now(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_serves_again_and_ends_when_idle() {
        let pool = helpers(2).unwrap();
        assert!(Arc::ptr_eq(&pool, &helpers(1).unwrap()));
        assert_eq!(helpers(3).unwrap().current_num_threads(), 3);
        let (weak, start) = (Arc::downgrade(&pool), Instant::now());
        drop(pool);
        while weak.strong_count() > 0 {
            assert!(start.elapsed() < Duration::from_secs(60));
            std::thread::sleep(LINGER);
        }
    }
}
