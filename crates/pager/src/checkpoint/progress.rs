//! How far the running checkpoint has come, for the commits that keep pace with it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Default)]
pub(super) struct Progress {
    /// Its changed pages, or 0 once it has ended.
    pages: AtomicU64,
    placed: AtomicU64,
}

impl Progress {
    pub(super) fn begin(&self, pages: u64) {
        self.placed.store(0, Relaxed);
        self.pages.store(pages.max(1), Relaxed);
    }

    pub(super) fn add(&self, placed: usize) {
        self.placed.fetch_add(placed as u64, Relaxed);
    }

    pub(super) fn end(&self) {
        self.pages.store(0, Relaxed);
    }

    pub(super) fn share(&self) -> Option<f64> {
        let pages = Some(self.pages.load(Relaxed)).filter(|&pages| pages > 0)?;
        Some(self.placed.load(Relaxed).min(pages) as f64 / pages as f64)
    }
}
