//! Threads and interruption.
//!
//! Threads live for one call, so a forked child inherits no pool. Work is cut into the same
//! items at any thread count, which keeps results bit-identical. A thread that runs out of items
//! frees its place for work nested in the items that remain.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, mpsc};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// A thread takes tens of microseconds to start, so it has to have this much to do.
const NANOSECONDS_PER_THREAD: usize = 400_000;
const POLL_EVERY: Duration = Duration::from_millis(50);
const ROWS_PER_TERM: usize = 4096;

static THREADS: LazyLock<AtomicUsize> =
    LazyLock::new(|| AtomicUsize::new(thread::available_parallelism().map_or(1, usize::from)));

pub fn threads() -> usize {
    THREADS.load(Relaxed)
}

pub fn set_threads(count: usize) {
    THREADS.store(count.max(1), Relaxed);
}

/// Lets the caller of a long computation stop it.
pub struct Watch<'a> {
    should_stop: &'a (dyn Fn() -> bool + Sync),
    owner: ThreadId,
    polled: Mutex<Instant>,
    stopped: AtomicBool,
    /// How many more threads may run. It dips below zero when a waiting one resumes.
    spare: AtomicIsize,
}

impl<'a> Watch<'a> {
    /// `should_stop` is called now and then, and only on the thread that made the watch.
    pub fn new(should_stop: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self {
            should_stop,
            owner: thread::current().id(),
            polled: Mutex::new(Instant::now()),
            stopped: AtomicBool::new(false),
            spare: AtomicIsize::new(threads() as isize - 1),
        }
    }

    pub fn check(&self) -> Result<()> {
        if thread::current().id() == self.owner
            && let Ok(mut polled) = self.polled.lock()
            && polled.elapsed() > POLL_EVERY
        {
            self.stopped.fetch_or((self.should_stop)(), Relaxed);
            *polled = Instant::now();
        }
        if self.stopped.load(Relaxed) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// Applies `work` to every item, in order of result. `nanoseconds` guesses one item's cost.
    pub fn map<T: Send, R: Send>(
        &self,
        items: impl ExactSizeIterator<Item = T> + Send,
        nanoseconds: usize,
        work: impl Fn(T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let count = items.len();
        let worthwhile = count.saturating_mul(nanoseconds) / NANOSECONDS_PER_THREAD;
        let helpers = self.claim(count.min(worthwhile).saturating_sub(1));
        let checked = |item| self.check().and_then(|()| work(item));
        if helpers == 0 {
            return items.map(checked).collect();
        }
        let mut results: Vec<Option<R>> = (0..count).map(|_| None).collect();
        let queue = Mutex::new(items.zip(&mut results));
        let take = || queue.lock().ok()?.next();
        self.together(helpers, &|| {
            while let Some((item, result)) = take() {
                *result = Some(checked(item)?);
            }
            Ok(())
        })?;
        Ok(results.into_iter().flatten().collect())
    }

    /// Runs `drain` here and on `helpers` more threads. It is not generic, so it is compiled once.
    fn together(&self, helpers: usize, drain: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
        thread::scope(|scope| {
            let (sender, outcomes) = mpsc::channel();
            for sender in vec![sender; helpers] {
                let help = move || {
                    let outcome = drain();
                    self.spare.fetch_add(1, Relaxed);
                    sender.send(outcome).ok();
                };
                // If the system refuses a thread, the others take its share.
                thread::Builder::new().spawn_scoped(scope, help).ok();
            }
            drain()?;
            self.spare.fetch_add(1, Relaxed);
            loop {
                match outcomes.recv_timeout(POLL_EVERY) {
                    Ok(outcome) => outcome?,
                    Err(mpsc::RecvTimeoutError::Timeout) => self.check()?,
                    Err(mpsc::RecvTimeoutError::Disconnected) => break,
                }
            }
            self.spare.fetch_sub(1, Relaxed);
            Ok(())
        })
    }

    /// Takes up to `wanted` of the spare threads.
    fn claim(&self, wanted: usize) -> usize {
        let share = |spare: isize| (spare.max(0) as usize).min(wanted);
        let rest = |spare| (share(spare) > 0).then(|| spare - share(spare) as isize);
        self.spare.fetch_update(Relaxed, Relaxed, rest).map_or(0, share)
    }

    /// Adds up `term` over the blocks of `0..rows`.
    pub fn sum(
        &self,
        rows: usize,
        nanoseconds_per_row: usize,
        term: impl Fn(Range<usize>) -> f64 + Sync,
    ) -> Result<f64> {
        if rows <= ROWS_PER_TERM {
            return Ok(term(0..rows));
        }
        let starts = (0..rows).step_by(ROWS_PER_TERM);
        let block = |start| Ok(term(start..rows.min(start + ROWS_PER_TERM)));
        Ok(self.map(starts, ROWS_PER_TERM * nanoseconds_per_row, block)?.iter().sum())
    }

    /// Fills `out` a block at a time. `work` gets the block's range and its part of `out`.
    pub fn fill(
        &self,
        out: &mut [f64],
        block: usize,
        nanoseconds_per_value: usize,
        work: impl Fn(Range<usize>, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let cost = block.min(out.len()) * nanoseconds_per_value;
        self.map(out.chunks_mut(block).enumerate(), cost, |(k, part)| {
            work(k * block..k * block + part.len(), part)
        })
        .map(drop)
    }
}
