//! The frames' memory, reserved in segments of doubling size as it is needed.

use std::io;
use std::ptr::NonNull;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

use super::Frame;
use super::supply::Supply;
use crate::platform::{Extras, HUGE_PAGE, Region, System};

/// Segment `n` has the frames from 2^n up to 2^(n+1), but the first has all that are below this.
const FIRST_SEGMENT_END: u32 = 64;

pub(super) struct Memory {
    page_size: usize,
    /// From one frame to the next. An encrypted file has shorter pages, which would not start on cache lines.
    stride: usize,
    budget: u32,
    capacity: u32,
    /// For each segment, where frame 0 would be if the segment reached back to it.
    origins: [AtomicPtr<u8>; u32::BITS as usize],
    regions: [OnceLock<Arc<Region>>; u32::BITS as usize],
}

#[inline]
fn segment_of(frame: Frame) -> usize {
    (frame.word() | (FIRST_SEGMENT_END - 1)).ilog2() as usize
}

/// The numbers of a segment's first and last frames.
fn frames_of(segment: usize) -> [u32; 2] {
    let first = 1 << segment;
    [if first < FIRST_SEGMENT_END { 0 } else { first }, u32::MAX >> (31 - segment)]
}

impl Memory {
    /// Room for the frames up to `capacity`, of which those up to `budget` are expected to be used.
    pub(super) fn new(page_size: usize, budget: u32, capacity: u32) -> Self {
        let stride = page_size.next_power_of_two();
        Self {
            page_size,
            stride,
            budget,
            capacity,
            origins: Default::default(),
            regions: Default::default(),
        }
    }

    pub(super) fn capacity(&self) -> u32 {
        self.capacity
    }

    pub(super) fn bytes_of(&self, frames: u32) -> usize {
        frames as usize * self.stride
    }

    /// Makes sure that `frame` has memory. Only one thread at a time may call this.
    pub(super) fn reserve(&self, frame: Frame) -> io::Result<()> {
        let segment = segment_of(frame);
        let [first, _] = frames_of(segment);
        self.region(segment)?.commit(self.bytes_of(frame.word() - first + 1))
    }

    /// Keeps `supply` ahead of the frames `in_use`, within the `budget`. It must not overlap a call of `reserve`.
    pub(super) fn supply_ahead(&self, supply: &mut Supply, in_use: u32, budget: u32) {
        if let Some(wanted) = supply.wanted(self.bytes_of(in_use), self.bytes_of(budget))
            && let Some(frame) = Frame::from_word((wanted.start / self.stride) as u32)
            && let Ok(region) = self.region(segment_of(frame))
        {
            let [first, last] = frames_of(segment_of(frame));
            let end = wanted.end.min(self.bytes_of(last.min(budget) + 1));
            supply.ask(wanted.start..end, Arc::clone(region), self.bytes_of(first));
        }
    }

    fn region(&self, segment: usize) -> io::Result<&Arc<Region>> {
        self.regions[segment].get().map_or_else(|| self.reserve_segment(segment), Ok)
    }

    fn reserve_segment(&self, segment: usize) -> io::Result<&Arc<Region>> {
        let bytes = |frames| self.bytes_of(frames);
        let [first, last] = frames_of(segment);
        let len = bytes(last.min(self.capacity) - first + 1);
        let region = Region::reserve(len)?;
        // A huge page is resident as a whole, so a small pool and a small database go without.
        if bytes(self.budget) >= 4 * HUGE_PAGE && bytes(first) >= HUGE_PAGE {
            System::advise_huge_pages(&region, bytes(self.budget.saturating_sub(first)).min(len));
        }
        self.origins[segment].store(region.start().wrapping_sub(bytes(first)), Release);
        Ok(self.regions[segment].get_or_init(|| Arc::new(region)))
    }

    /// The memory of a frame that has been reserved.
    #[inline]
    pub(super) fn bytes(&self, frame: Frame) -> NonNull<[u8]> {
        let origin = self.origins[segment_of(frame)].load(Acquire);
        let start = origin.wrapping_add(frame.word() as usize * self.stride);
        // SAFETY: a frame is numbered from one and lies within a region, so its address is not zero.
        NonNull::slice_from_raw_parts(unsafe { NonNull::new_unchecked(start) }, self.page_size)
    }
}
