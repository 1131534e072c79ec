//! Choosing a frame: a free one, or the least useful of the rest.
//!
//! Replacement follows Yang and others, "FIFO Queues Are All You Need for Cache Eviction". A page
//! enters a short queue, and stays only if it is used again there or soon after leaving, so a scan
//! passes through without disturbing the pages that lookups need.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::supply::Supply;
use super::{Frame, Pool};
use crate::PageId;
use crate::platform::prefetch_item;

/// Every frame ever used is in exactly one of the two queues, even while it is free.
pub(super) struct Queues {
    budget: u32,
    capacity: u32,
    touched: u32,
    /// `None` if memory comes only as it is touched.
    pub(super) supply: Option<Supply>,
    free: Vec<Frame>,
    /// Given back, but perhaps still named by a hazard.
    retired: Vec<Frame>,
    probation: VecDeque<Frame>,
    main: VecDeque<Frame>,
    /// Pages lately evicted from probation, direct-mapped by number.
    ghosts: Vec<Option<PageId>>,
}

pub(super) enum Choice {
    Free(Frame),
    Victim(Frame),
}

impl Queues {
    pub(super) fn new(budget: u32, capacity: u32, supply: Option<Supply>) -> Self {
        let (free, retired, probation, main, ghosts) = Default::default();
        Self { budget, capacity, touched: 0, supply, free, retired, probation, main, ghosts }
    }

    pub(super) fn retire(&mut self, frame: Frame) {
        self.retired.push(frame);
    }

    /// A frame for `wanted`. One beyond the budget is used only if the caller `is_desperate`.
    pub(super) fn choose(&mut self, pool: &Pool, wanted: PageId, is_desperate: bool) -> Choice {
        if self.free.is_empty() && !self.retired.is_empty() {
            let protected: Vec<Frame> = pool.protected().collect();
            self.free.extend(self.retired.extract_if(.., |frame| !protected.contains(frame)));
        }
        let limit = if is_desperate { self.capacity } else { self.budget };
        match self.free.pop().or_else(|| self.untouched(pool, limit)) {
            Some(frame) => Choice::Free(frame),
            None => Choice::Victim(self.victim(pool, wanted)),
        }
    }

    fn untouched(&mut self, pool: &Pool, limit: u32) -> Option<Frame> {
        let frame = Frame::from_word(self.touched + 1).filter(|_| self.touched < limit)?;
        let without_spare = |_| {
            pool.spare.limit_to(0);
            pool.memory.reserve(frame)
        };
        if pool.memory.reserve(frame).or_else(without_spare).is_err() {
            // The system has no more to give, so the pool makes do with what it has.
            self.budget = self.budget.min(self.touched);
            pool.is_half_full.store(true, Relaxed);
            return None;
        }
        self.touched += 1;
        if self.touched == self.budget / 2 {
            pool.is_half_full.store(true, Relaxed);
        }
        self.probation.push_back(frame);
        let mut taken = pool.memory.bytes_of(self.touched);
        if let Some(supply) = &mut self.supply {
            pool.memory.supply_ahead(supply, self.touched, self.budget);
            taken = taken.max(supply.end());
        }
        pool.spare.limit_to(pool.memory.bytes_of(self.budget).saturating_sub(taken));
        Some(frame)
    }

    /// Picks a cold frame, and queues it at once where `wanted` belongs.
    fn victim(&mut self, pool: &Pool, wanted: PageId) -> Frame {
        self.ghosts.resize(self.budget as usize, None);
        let ghost = |page: PageId| (page.get() % self.budget) as usize;
        let is_returning = self.ghosts[ghost(wanted)] == Some(wanted);
        // Readers warm frames meanwhile, so the search for a cold one needs a bound.
        let mut patience = 4 * u64::from(self.touched);
        loop {
            let on_probation =
                self.probation.len() > self.touched as usize / 10 || self.main.is_empty();
            let queue = if on_probation { &mut self.probation } else { &mut self.main };
            let frame = queue.pop_front().expect("every touched frame is in a queue");
            let label = pool.label(frame);
            if label.cool() && patience > 0 {
                patience -= 1;
                self.main.push_back(frame);
                continue;
            }
            if let Some(page) = label.page().filter(|_| on_probation) {
                self.ghosts[ghost(page)] = Some(page);
            }
            if is_returning { &mut self.main } else { &mut self.probation }.push_back(frame);
            // The read that follows hides the wait for what the next choice needs.
            self.probation.front().inspect(|&&next| prefetch_item(pool.label(next)));
            return frame;
        }
    }
}
