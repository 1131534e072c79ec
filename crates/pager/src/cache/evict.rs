//! Finding a frame: a free one, or the least useful of the rest.
//!
//! Replacement follows Yang and others, "FIFO Queues Are All You Need for Cache Eviction". A page
//! enters a short queue, and stays only if it is used again there or soon after leaving, so a scan
//! passes through without disturbing the pages that lookups need.
#![allow(unsafe_code, reason = "decides when nothing else refers to a frame")]

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Acquire;

use super::pool::Pool;
use super::{Blank, Cache, Frame, Home};
use crate::counters::Tally;
use crate::format::Location;
use crate::sync::fence;
use crate::{Counter, Error, PageId, Result};

/// Every frame ever used is in exactly one of the two queues, even while it is free.
pub(super) struct Queues {
    budget: u32,
    capacity: u32,
    touched: u32,
    free: Vec<Frame>,
    /// Given back, but perhaps still named by a hazard.
    retired: Vec<Frame>,
    probation: VecDeque<Frame>,
    main: VecDeque<Frame>,
    /// Pages lately evicted from probation, direct-mapped by number.
    ghosts: Vec<Option<PageId>>,
}

enum Offer {
    Free(Frame),
    Victim(Frame),
}

impl Queues {
    pub(super) fn new(budget: u32, capacity: u32) -> Self {
        let (free, retired, probation, main, ghosts) = Default::default();
        Self { budget, capacity, touched: 0, free, retired, probation, main, ghosts }
    }

    pub(super) fn retire(&mut self, frame: Frame) {
        self.retired.push(frame);
    }

    fn offer(&mut self, pool: &Pool, wanted: PageId, is_desperate: bool) -> Offer {
        if self.free.is_empty() && !self.retired.is_empty() {
            let protected: Vec<Frame> = pool.hazards.protected().collect();
            self.free.extend(self.retired.extract_if(.., |frame| !protected.contains(frame)));
        }
        let limit = if is_desperate { self.capacity } else { self.budget };
        match self.free.pop().or_else(|| self.untouched(limit)) {
            Some(frame) => Offer::Free(frame),
            None => Offer::Victim(self.victim(pool, wanted)),
        }
    }

    fn untouched(&mut self, limit: u32) -> Option<Frame> {
        let frame = Frame::from_word(self.touched + 1).filter(|_| self.touched < limit)?;
        self.touched += 1;
        self.probation.push_back(frame);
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
            return frame;
        }
    }
}

impl Cache {
    /// A frame for a version of `wanted`. The caller must hold no chunk's lock.
    pub(crate) fn blank(&self, wanted: PageId, tally: &Tally) -> Result<Blank<'_>> {
        const TRIES_WITHIN_BUDGET: usize = 64;
        const TRIES: usize = 1 << 16;
        for tries in 0..TRIES {
            let offer =
                self.pool.queues.lock().offer(&self.pool, wanted, tries >= TRIES_WITHIN_BUDGET);
            let frame = match offer {
                Offer::Free(frame) => frame,
                Offer::Victim(frame) => match self.evict(frame, tally) {
                    Ok(true) => frame,
                    Err(error) if !error.is_out_of_room() || tries + 1 >= TRIES_WITHIN_BUDGET => {
                        return Err(error);
                    }
                    // Pinned, or with nowhere to spill: its warmth moves it out of the next try's way.
                    _ => {
                        self.pool.label(frame).warm();
                        continue;
                    }
                },
            };
            // SAFETY: the frame was never used, or was found free of hazards after it was unpublished
            // and taken from its version. Either way it was offered to this call alone.
            return Ok(unsafe { self.pool.blank(frame) });
        }
        Err(Error::CacheExhausted)
    }

    /// Takes `frame` from its version, unless it is in use (invariant 8).
    fn evict(&self, frame: Frame, tally: &Tally) -> Result<bool> {
        let Some(page) = self.pool.label(frame).page() else { return Ok(false) };
        let mut chunk = self.chunk_of(page)?;
        let Some(version) = chunk.versions_mut(page).find(|version| version.frame == Some(frame))
        else {
            return Ok(false);
        };
        // Unpublish first and look second: a reader or writer does the opposite, so one of us notices.
        let withdrawal = self.published.withdraw(page, frame);
        if self.pool.hazards.protected().any(|held| held == frame) || self.latch(page).is_held() {
            withdrawal.undo();
            return Ok(false);
        }
        fence(Acquire); // See what the latch's last holder wrote.
        if version.home == Home::Memory {
            // SAFETY: no latch is held, and a writer that takes it now finds the frame unpublished
            // and waits for the chunk's lock.
            let bytes = unsafe { self.pool.bytes(frame).as_ref() };
            version.home = Home::Disk(self.spill(bytes, tally).inspect_err(|_| withdrawal.undo())?);
        }
        version.frame = None;
        Ok(true)
    }

    /// Writes a version to a free slot, where it is not part of any checkpoint.
    fn spill(&self, bytes: &[u8], tally: &Tally) -> Result<Location> {
        let _gate = self.spill_gate.read();
        self.make_room_to_spill()?;
        let slot = self.space.lock().take(&self.disk)?;
        let written = self.disk.write(bytes, self.geometry.offset(slot));
        written.inspect_err(|_| self.space.lock().release(&self.disk, slot))?;
        tally.add(Counter::DiskWrites, 1);
        tally.add(Counter::BytesWritten, bytes.len() as u64);
        Ok(Location { slot, crc: crc32fast::hash(bytes) })
    }
}
