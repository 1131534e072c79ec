//! Storage that knows what is durable, and keeps what a power cut at each sync could have left.

use std::collections::BTreeSet;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use latewood::{MemoryStorage, Storage};

use crate::explorer::wait_for_disk;

const BLOCK: usize = 4096;

#[derive(Clone, Default)]
pub(crate) struct Disk {
    live: MemoryStorage,
    /// Never held across a scheduling point.
    state: Arc<Mutex<State>>,
    /// No sync ends while this is held.
    pub(crate) stall: Arc<shuttle::sync::Mutex<()>>,
}

#[derive(Default)]
pub(crate) struct State {
    durable: Vec<u8>,
    unsynced_blocks: BTreeSet<usize>,
    /// The last commit that somebody has been told is durable.
    pub(crate) promised: u64,
    pub(crate) cuts: Vec<Cut>,
    /// One sync fails, after this many have not.
    pub(crate) syncs_before_failure: Option<usize>,
    /// One write fails, after this many have not.
    pub(crate) writes_before_failure: Option<usize>,
    pub(crate) capacity: Option<u64>,
    pub(crate) can_allocate: bool,
}

/// The disk just before a sync ended.
pub(crate) struct Cut {
    durable: Vec<u8>,
    live: Vec<u8>,
    unsynced_blocks: BTreeSet<usize>,
    pub(crate) promised: u64,
}

impl Cut {
    /// Each block written since the sync before has landed, vanished or turned to garbage.
    pub(crate) fn remains(self, rng: &mut Rng) -> MemoryStorage {
        let mut bytes = self.durable;
        bytes.resize(bytes.len().max(self.live.len()), 0);
        for block in self.unsynced_blocks {
            let span =
                (block * BLOCK).min(self.live.len())..self.live.len().min((block + 1) * BLOCK);
            match rng.u8(..3) {
                0 => bytes[span.clone()].copy_from_slice(&self.live[span]),
                1 => rng.fill(&mut bytes[span]),
                _ => {}
            }
        }
        bytes.into()
    }
}

impl Disk {
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(crate) fn cut(&self) -> Cut {
        let State { durable, unsynced_blocks, promised, .. } = &*self.state();
        let (durable, unsynced_blocks) = (durable.clone(), unsynced_blocks.clone());
        Cut { durable, live: self.live.to_vec(), unsynced_blocks, promised: *promised }
    }
}

fn count_down(calls_left: &mut Option<usize>) -> io::Result<()> {
    let is_due = *calls_left == Some(0);
    *calls_left = calls_left.and_then(|left| left.checked_sub(1));
    if is_due { Err(io::Error::other("the disk failed")) } else { Ok(()) }
}

impl Storage for Disk {
    fn size(&self) -> io::Result<u64> {
        self.live.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.live.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        wait_for_disk();
        let (mut state, end) = (self.state(), offset as usize + bytes.len());
        count_down(&mut state.writes_before_failure)?;
        if state.capacity.is_some_and(|capacity| end as u64 > capacity) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        state.unsynced_blocks.extend(offset as usize / BLOCK..end.div_ceil(BLOCK));
        self.live.write_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.live.resize(size)
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        match self.state().can_allocate {
            true => self.live.resize(size),
            false => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Covers only the writes that were done when it began.
    fn sync(&self) -> io::Result<()> {
        let covered = self.live.to_vec();
        let mut in_flight = std::mem::take(&mut self.state().unsynced_blocks);
        wait_for_disk();
        drop(self.stall.lock());
        let mut cut = self.cut();
        cut.unsynced_blocks.extend(&in_flight);
        let mut state = self.state();
        state.cuts.push(cut);
        count_down(&mut state.syncs_before_failure)
            .inspect_err(|_| state.unsynced_blocks.append(&mut in_flight))?;
        state.durable = covered;
        Ok(())
    }
}
