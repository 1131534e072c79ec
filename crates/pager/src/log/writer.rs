//! Appending to the log.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::Result;
use crate::format::{Extent, Fragment, Geometry, Position, random};
use crate::ids::{Lsn, Slot};
use crate::space::Space;
use crate::storage::BLOCK;

/// A long record goes out in parts, so that memory does not hold it twice.
const BYTES_AT_ONCE: usize = 256 << 10;

/// A record as the log takes it.
pub(crate) struct Loggable<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// The slots of its attachments, which have been written. If there are any, the bytes are abridged.
    pub attached: Vec<Slot>,
}

pub(crate) struct Log {
    space: Arc<Space>,
    geometry: Geometry,
    limit: u64,
    nonce: u32,
    position: Position,
    synced: Lsn,
    /// Filled extents that the last checkpoint's log may still need, oldest first.
    filled: VecDeque<Extent>,
    /// Extents to use after those that `position` names. They are kept rather than freed, since the
    /// free space that checkpoints leave is too scattered to give new ones.
    spare: VecDeque<Extent>,
    /// Extents that have been taken, and are to be cleared before their first use.
    unwritten: Vec<Extent>,
    /// The slots that are held for attachments, oldest first.
    attached: Vec<Slot>,
    /// How many of those are of commits that the running checkpoint stores.
    leaving: usize,
    /// Bytes used since a checkpoint last began, with those of attachments.
    grown: u64,
    buffer: Vec<u8>,
}

impl Log {
    /// A log that continues at `position`. The caller holds its slots in the free map.
    pub(crate) fn new(space: Arc<Space>, position: Position, limit: u64) -> Self {
        Self {
            geometry: space.geometry(),
            space,
            limit,
            nonce: random(),
            position,
            synced: position.lsn,
            filled: VecDeque::new(),
            spare: VecDeque::new(),
            unwritten: Vec::new(),
            attached: Vec::new(),
            leaving: 0,
            grown: 0,
            buffer: Vec::new(),
        }
    }

    /// The same, after records that have `filled` some extents and `attached` some slots.
    pub(crate) fn after(self, filled: Vec<Extent>, attached: Vec<Slot>) -> Self {
        Self { filled: filled.into(), attached, ..self }
    }

    /// The number of the next fragment.
    pub(crate) fn end(&self) -> Lsn {
        self.position.lsn
    }

    /// Goes on at `position`, which is the start of a new log. The caller moves the holds on the slots.
    pub(crate) fn restart(&mut self, position: Position) {
        *self = Self::new(Arc::clone(&self.space), position, self.limit);
    }

    pub(crate) fn limit(&self) -> u64 {
        self.limit
    }

    pub(crate) fn grown(&self) -> u64 {
        self.grown
    }

    /// Whether the log holds more of the file than a new one would.
    pub(crate) fn is_larger_than_new(&self) -> bool {
        let new =
            self.position.extents().count() as u64 * Extent::first_size(self.geometry, self.limit);
        !self.attached.is_empty() || self.extents().map(Extent::len).sum::<u64>() > new
    }

    /// All that the log holds.
    pub(crate) fn slots(&self) -> impl Iterator<Item = Range<u64>> {
        let attached = self.attached.iter().map(|slot| u64::from(slot.0)..u64::from(slot.0) + 1);
        self.extents().map(|extent| extent.slots(self.geometry)).chain(attached)
    }

    /// How many attachments the running checkpoint takes over. It needs no room for them, but until it ends
    /// a recovery would, as that writes their pages anew.
    pub(crate) fn leaving_attachments(&self) -> u64 {
        self.leaving as u64
    }

    fn extents(&self) -> impl Iterator<Item = Extent> {
        self.filled.iter().copied().chain(self.position.extents()).chain(self.spare.iter().copied())
    }

    /// Sets aside and writes out the room for a record, so that `append` cannot find the disk full,
    /// and its sync has no change of length to record. New extents are small beside `cap`.
    pub(crate) fn reserve(&mut self, record: usize, cap: u64) -> Result<()> {
        let disk = self.space.disk();
        // Two blocks to spare: the current one is partly used, and a sync may close it meanwhile.
        let mut needed =
            (record.div_ceil(BLOCK as usize - Fragment::header_len(self.geometry)) as u64 + 2)
                * BLOCK
                + self.position.offset;
        let (mut extent, mut ahead) = (self.position.extent, self.position.ahead);
        // Each extent that the record enters has another named in its place.
        for entered in 0.. {
            if self.unwritten.contains(&extent) {
                disk.clear(extent.start()..extent.end())?;
                self.unwritten.retain(|&other| other != extent);
            }
            disk.grow_to(extent.end())?;
            if needed <= extent.len() {
                break;
            }
            needed -= extent.len();
            if entered == self.spare.len() {
                let last = ahead.iter().last().unwrap_or(extent);
                // Where changed pages bring checkpoints on, the log stays far below its cap.
                let attached = self.geometry.bytes((self.attached.len() - self.leaving) as u64);
                let used = self.grown.saturating_sub(attached) + record as u64;
                let size =
                    Extent::size_near(used.clamp(last.len(), 2 * last.len()), self.geometry, cap);
                self.space.room().make_room_beside_checkpoint(self.geometry.slots(size))?;
                let slots = self.space.free_map().take_extent(self.geometry.slots(size))?;
                let taken = Extent::of_slots(slots, self.geometry);
                self.spare.push_back(taken);
                self.unwritten.push(taken);
            }
            extent = ahead.advance(self.spare[entered]);
        }
        Ok(())
    }

    /// Frees the extents that nothing refers to, for a checkpoint that has more need of them.
    pub(crate) fn give_up_spare(&mut self) {
        self.unwritten.retain(|extent| !self.spare.contains(extent));
        let mut free_map = self.space.free_map();
        self.spare
            .drain(..)
            .for_each(|extent| free_map.release_extent(extent.slots(self.geometry)));
    }

    /// Writes a record for which room was reserved.
    pub(crate) fn append(&mut self, record: &Loggable<'_>) -> Result<()> {
        let is_abridged = !record.attached.is_empty();
        if is_abridged {
            let mut free_map = self.space.free_map();
            record.attached.iter().try_for_each(|&slot| free_map.hold(slot))?;
            self.attached.extend_from_slice(&record.attached);
            self.grown += self.geometry.bytes(record.attached.len() as u64);
        }
        self.append_fragments(&record.bytes, is_abridged)
    }

    fn append_fragments(&mut self, mut record: &[u8], is_abridged: bool) -> Result<()> {
        let header = Fragment::header_len(self.geometry);
        loop {
            if self.room_in_block() <= header {
                self.buffer.resize(self.buffer.len() + self.room_in_block(), 0);
                self.advance(self.room_in_block());
            }
            if self.position.offset == self.position.extent.len() {
                self.flush()?;
                self.enter_next_extent();
            } else if self.buffer.len() + BLOCK as usize > BYTES_AT_ONCE {
                self.flush()?;
            }
            let (payload, rest) = record.split_at(record.len().min(self.room_in_block() - header));
            let fragment = Fragment {
                previous_crc: self.position.previous_crc,
                lsn: self.position.lsn,
                synced: self.synced,
                ahead: self.position.ahead,
                nonce: self.nonce,
                ends_record: rest.is_empty(),
                is_abridged,
                payload: payload.into(),
            };
            self.position.previous_crc = fragment.encode(
                self.position.salt,
                self.space.disk(),
                self.geometry,
                &mut self.buffer,
            )?;
            self.position.lsn = fragment.lsn.next();
            self.advance(fragment.len(self.geometry));
            record = rest;
            if record.is_empty() {
                return self.flush();
            }
        }
    }

    fn room_in_block(&self) -> usize {
        (BLOCK - self.position.offset % BLOCK) as usize
    }

    fn advance(&mut self, bytes: usize) {
        self.position.offset += bytes as u64;
        self.grown += bytes as u64;
    }

    fn flush(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let end = self.position.extent.start() + self.position.offset;
        let outcome = self.space.disk().write(&self.buffer, end - self.buffer.len() as u64);
        self.buffer.clear();
        outcome
    }

    fn enter_next_extent(&mut self) {
        let spare = self.spare.pop_front().expect("`reserve` set an extent aside");
        self.filled.push_back(self.position.extent);
        self.position.extent = self.position.ahead.advance(spare);
        self.position.offset = 0;
    }

    /// Closes the current block ahead of a sync (invariant 4), and returns what that sync covers.
    pub(crate) fn close_block(&mut self) -> Lsn {
        self.advance(self.room_in_block() % BLOCK as usize);
        self.position.lsn
    }

    pub(crate) fn mark_synced(&mut self, end: Lsn) {
        self.synced = self.synced.max(end);
    }

    /// Parts the records to come from those so far, for a commit between them that has none. They can then be
    /// replayed only on a checkpoint that has that commit, and one must be durable before the next is appended.
    pub(crate) fn change_salt(&mut self) {
        self.position.salt = random();
    }

    /// Where the log of a checkpoint that begins now starts (invariant 5).
    pub(crate) fn begin_checkpoint(&mut self) -> Position {
        self.close_block();
        (self.grown, self.leaving) = (0, self.attached.len());
        self.position
    }

    /// Gives up the extents and attachments before `start`, once both superblocks name it (invariant 3).
    pub(crate) fn end_checkpoint(&mut self, start: Position) {
        self.mark_synced(start.lsn);
        let passed = self.filled.iter().take_while(|&&extent| extent != start.extent).count();
        self.spare.extend(self.filled.drain(..passed));
        let mut free_map = self.space.free_map();
        let leaving = std::mem::take(&mut self.leaving);
        self.attached.drain(..leaving).for_each(|slot| free_map.release(slot));
    }
}
