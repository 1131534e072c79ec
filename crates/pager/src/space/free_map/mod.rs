//! Which slots of the file may be written.
//!
//! A slot has three independent claims, one bit each, and is free when it has none:
//!
//! - **stored**: the next checkpoint to be written uses it. Only these bits reach the file.
//! - **guarded**: a checkpoint that recovery or a reader may still use has it (invariant 1).
//! - **held**: the log has it, or versions of pages that the page table does not list. Holds are counted,
//!   as versions can have a base or a patch block in common, and an attachment with the log.

mod strips;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use self::strips::Cursors;
use super::pending::Pending;
use crate::format::{Geometry, MapPage, Radix, RadixRoot, Usage, read_u64};
use crate::ids::{Generation, Slot};
use crate::messages::Pinned;
use crate::storage::Disk;
use crate::{Error, Place, Result};

/// The most of the map that is searched for neighbouring free slots.
const SEARCH_WORDS: u64 = 4096;

/// The claims on 64 slots.
#[derive(Clone, Copy, Default)]
pub(crate) struct Claims {
    pub stored: u64,
    pub guarded: u64,
    pub held: u64,
}

impl Claims {
    pub(crate) fn any(self) -> u64 {
        self.stored | self.guarded | self.held
    }
}

struct Leaf {
    words: Box<[Claims]>,
    /// A search found nothing here, and nothing was released since.
    is_full: bool,
}

pub(crate) struct FreeMap {
    geometry: Geometry,
    radix: Radix,
    leaves: BTreeMap<u32, Leaf>,
    /// The leaves whose stored bits differ from the file's.
    changed: BTreeSet<u32>,
    stored_units: u64,
    claimed_units: u64,
    claimed_below_floor: u64,
    /// No slot from here on has a claim.
    end: u64,
    /// The map as it was opened has no bit set from here on.
    end_at_opening: u64,
    /// No slot before this is free.
    first_free: u64,
    cursors: Cursors,
    /// No unit before this slot is without a stored slot.
    first_room: u64,
    /// Nothing before this slot may be written, whatever its claims.
    floor: u64,
    /// The slots below the floor are a writer's, and this is a follower's map of the rest.
    is_private: bool,
    /// The floor is there for readers of generations before this one, whose slots are not known.
    unknown_before: Option<Generation>,
    /// The holds on a slot beyond its first.
    more_holds: HashMap<Slot, u32>,
    pending: Pending,
}

impl FreeMap {
    pub(crate) fn new(disk: Arc<Disk>, geometry: Geometry, root: RadixRoot, usage: Usage) -> Self {
        let first_room = usage.first_room.max(geometry.first_slot());
        Self {
            geometry,
            radix: Radix::new(disk, geometry, Place::FreeMap, root),
            leaves: BTreeMap::new(),
            changed: BTreeSet::new(),
            stored_units: usage.units,
            claimed_units: usage.units,
            claimed_below_floor: 0,
            end: usage.end,
            end_at_opening: usage.end,
            first_free: first_room,
            cursors: Cursors::default(),
            first_room,
            floor: geometry.first_slot(),
            is_private: false,
            unknown_before: None,
            more_holds: HashMap::new(),
            pending: Pending::default(),
        }
    }

    /// A follower's map of the slots from `boundary` on.
    pub(crate) fn private(disk: Arc<Disk>, geometry: Geometry, boundary: u64) -> Self {
        let mut map = Self::new(disk, geometry, RadixRoot::default(), Usage::empty(geometry));
        map.set_floor(boundary);
        Self { is_private: true, ..map }
    }

    /// Where the map's own pages are.
    pub(crate) fn radix(&mut self) -> &mut Radix {
        &mut self.radix
    }

    /// The leaves that have changed since this was last called.
    pub(crate) fn take_changed(&mut self) -> impl Iterator<Item = MapPage> + use<> {
        std::mem::take(&mut self.changed).into_iter().map(MapPage::leaf)
    }

    /// How many slots the checkpoint being written has gained, and how many it has given up.
    pub(super) fn turnover(&self) -> (u64, u64) {
        self.pending.turnover()
    }

    /// Keeps off the first `bytes` of the file for as long as a generation before `opened` is pinned.
    pub(crate) fn avoid_for_readers(&mut self, bytes: u64, opened: Generation) {
        self.set_floor(bytes);
        self.unknown_before = Some(opened);
    }

    /// Guards a slot that a reader of `generation`, from before this opening, uses. Call it for the
    /// newest generation first.
    pub(crate) fn guard_for_reader(&mut self, slot: Slot, generation: Generation) -> Result<()> {
        if self.change(slot.0.into(), |claims, bit| claims.guarded |= bit)?.guarded == 0 {
            self.pending.inherit(slot, generation);
        }
        Ok(())
    }

    /// Forbids writing the first `bytes` of the file. Either every claimed slot is among them, or
    /// `bytes` is zero, which lifts the ban.
    fn set_floor(&mut self, bytes: u64) {
        let slots = self.geometry.slots(bytes.next_multiple_of(self.geometry.unit_bytes()));
        self.floor = slots.max(self.geometry.first_slot());
        self.claimed_below_floor = if bytes == 0 { 0 } else { self.claimed_units };
        self.first_free = self.first_room;
        self.leaves.values_mut().for_each(|leaf| leaf.is_full = false);
    }

    fn leaf(&mut self, index: u32) -> Result<&mut Leaf> {
        if !self.leaves.contains_key(&index) {
            let page = self.radix.read(MapPage::leaf(index))?;
            let stored = page.chunks_exact(8).map(|word| read_u64(word, 0));
            let starts = (u64::from(index) * self.geometry.map_span()..).step_by(64);
            let reaches_too_far = |(word, start): (u64, u64)| {
                word != 0 && start + u64::from(word.ilog2()) >= self.end_at_opening
            };
            if stored.clone().zip(starts).any(reaches_too_far) {
                return Err(Error::damaged(Place::FreeMap, "it has slots in use beyond its end"));
            }
            let words = stored.map(|stored| Claims { stored, guarded: stored, held: 0 }).collect();
            self.leaves.insert(index, Leaf { words, is_full: false });
        }
        Ok(self.leaves.get_mut(&index).expect("it was just loaded"))
    }

    /// The leaf that covers `slot`, and the word within it.
    fn position(&self, slot: u64) -> (u32, usize) {
        let span = self.geometry.map_span();
        ((slot / span) as u32, (slot % span / 64) as usize)
    }

    /// The claims on the 64 slots around `slot`.
    fn claims(&mut self, slot: u64) -> Result<Claims> {
        let (leaf, word) = self.position(slot);
        Ok(self.leaf(leaf)?.words[word])
    }

    /// Widens each set bit to its whole unit.
    fn whole_units(&self, bits: u64) -> u64 {
        let width = self.geometry.unit_slots();
        let unit = (1 << width) - 1;
        let firsts = (1..width).fold(bits, |any, shift| any | bits >> shift) & (u64::MAX / unit);
        firsts * unit
    }

    /// The one place where claims change, and so the counts and hints that follow from them.
    fn change(&mut self, slot: u64, edit: impl FnOnce(&mut Claims, u64)) -> Result<Claims> {
        let bit = 1 << (slot % 64);
        let unit = self.whole_units(bit);
        let unit_start = slot - slot % self.geometry.unit_slots();
        let (index, word) = self.position(slot);
        let leaf = self.leaf(index)?;
        let before = leaf.words[word];
        edit(&mut leaf.words[word], bit);
        let after = leaf.words[word];
        if (before.any() & !after.any()) | (before.guarded & !after.guarded) != 0 {
            leaf.is_full = false;
            self.first_free = self.first_free.min(unit_start);
        }
        if before.stored != after.stored {
            self.changed.insert(index);
            self.first_room = self.first_room.min(unit_start);
        }
        let recount = |count: u64, before: u64, after: u64| {
            (count + u64::from(after & unit != 0)).saturating_sub(u64::from(before & unit != 0))
        };
        self.stored_units = recount(self.stored_units, before.stored, after.stored);
        self.claimed_units = recount(self.claimed_units, before.any(), after.any());
        if slot < self.floor {
            self.claimed_below_floor = recount(self.claimed_below_floor, before.any(), after.any());
        }
        self.end = self.end.max(slot + 1);
        Ok(Claims {
            stored: before.stored & bit,
            guarded: before.guarded & bit,
            held: before.held & bit,
        })
    }

    /// Holds the lowest free slot: filling the file from the front lets its end be trimmed.
    pub(crate) fn take(&mut self) -> Result<Slot> {
        let span = self.geometry.map_span();
        let mut slot = self.first_free.max(self.floor);
        while slot < self.geometry.slot_limit() {
            let (index, _) = self.position(slot);
            if self.leaf(index)?.is_full {
                slot = (slot / span + 1) * span;
                continue;
            }
            let free = self.free_from(slot)?;
            if free != 0 {
                self.first_free = slot + u64::from(free.trailing_zeros());
                let slot = Slot(self.first_free as u32);
                self.hold(slot)?;
                return Ok(slot);
            }
            slot = (slot / 64 + 1) * 64;
            self.leaf(index)?.is_full = slot.is_multiple_of(span);
        }
        Err(Error::FileLimit)
    }

    /// A bit for each slot that may be written, from `slot` to the end of its word.
    fn free_from(&mut self, slot: u64) -> Result<u64> {
        let claims = self.claims(slot)?;
        Ok(!(claims.any() | self.whole_units(claims.guarded)) >> (slot % 64))
    }

    /// Holds neighbouring free units: one near the front if a short search finds it, else at the end.
    pub(crate) fn take_extent(&mut self, slots: u64) -> Result<Range<u64>> {
        let unit = self.geometry.unit_slots();
        let mut start = self.first_free.max(self.floor).next_multiple_of(unit);
        let give_up = start + SEARCH_WORDS * 64;
        while let Some(obstacle) = self.last_claimed(start..start + slots, Claims::any)? {
            start = (obstacle + 1).next_multiple_of(unit);
            if start >= give_up {
                start = self.end_of(Claims::any)?;
            }
        }
        self.hold_extent(start..start + slots)?;
        Ok(start..start + slots)
    }

    pub(crate) fn hold_extent(&mut self, slots: Range<u64>) -> Result<()> {
        if slots.end > self.geometry.slot_limit() {
            return Err(Error::FileLimit);
        }
        slots.into_iter().try_for_each(|slot| self.hold(Slot(slot as u32)))
    }

    pub(crate) fn hold(&mut self, slot: Slot) -> Result<()> {
        if self.change(slot.0.into(), |claims, bit| claims.held |= bit)?.held != 0 {
            *self.more_holds.entry(slot).or_default() += 1;
        }
        Ok(())
    }

    pub(crate) fn release(&mut self, slot: Slot) {
        if !self.drop_extra_hold(slot) {
            let released = self.change(slot.0.into(), |claims, bit| claims.held &= !bit);
            debug_assert!(released.is_ok(), "holding the slot loaded its leaf");
        }
    }

    /// Returns false, and does nothing, unless the slot has several holds.
    fn drop_extra_hold(&mut self, slot: Slot) -> bool {
        let Some(holds) = self.more_holds.get_mut(&slot) else { return false };
        *holds -= 1;
        if *holds == 0 {
            self.more_holds.remove(&slot);
        }
        true
    }

    /// Turns one hold on a slot into a claim of the checkpoint being written.
    pub(crate) fn store(&mut self, slot: Slot) -> Result<()> {
        self.pending.stored.push(slot);
        let stays_held = self.drop_extra_hold(slot);
        let adopt = |claims: &mut Claims, bit: u64| {
            claims.held &= if stays_held { u64::MAX } else { !bit };
            claims.stored |= bit;
        };
        self.change(slot.0.into(), adopt).map(drop)
    }

    /// Takes a slot from the checkpoint being written. It stays guarded for the earlier ones.
    pub(crate) fn retire(&mut self, slot: Slot) -> Result<()> {
        if self.is_private && u64::from(slot.0) < self.floor {
            return Ok(());
        }
        self.pending.retired.push(slot);
        if self.change(slot.0.into(), |claims, bit| claims.stored &= !bit)?.stored == 0 {
            let cause = format!("slot {} is in use, but marked free", slot.0);
            return Err(Error::damaged(Place::FreeMap, cause));
        }
        Ok(())
    }

    pub(crate) fn release_extent(&mut self, slots: Range<u64>) {
        slots.for_each(|slot| self.release(Slot(slot as u32)));
    }

    /// Guards slots of the log until the checkpoint being written, which replaces that log, has ended.
    pub(crate) fn guard_old_log(&mut self, slots: Range<u64>) -> Result<()> {
        for slot in slots {
            // A slot that is guarded already is pending already, and must be freed only once.
            if self.change(slot, |claims, bit| claims.guarded |= bit)?.guarded == 0 {
                self.pending.old_log.push(Slot(slot as u32));
            }
        }
        Ok(())
    }

    /// Closes the units of the checkpoint being written to any further write.
    pub(crate) fn guard_stored(&mut self) -> Result<()> {
        for index in 0..self.pending.stored.len() {
            let slot = self.pending.stored[index];
            self.change(slot.0.into(), |claims, bit| claims.guarded |= bit)?;
        }
        Ok(())
    }

    /// Frees what `generation`, now in both superblocks, and the pinned ones before it do not use.
    pub(crate) fn end_checkpoint(&mut self, pinned: &Pinned, generation: Generation) -> Result<()> {
        self.cursors = Cursors::default();
        for slot in self.pending.end_checkpoint(pinned, generation) {
            self.change(slot.0.into(), |claims, bit| claims.guarded &= !bit)?;
        }
        if self
            .unknown_before
            .take_if(|&mut opened| !pinned.has_any(Generation(0)..opened))
            .is_some()
        {
            self.set_floor(0);
        }
        Ok(())
    }

    /// The last of `slots` that has one of the claims that `pick` selects.
    pub(crate) fn last_claimed(
        &mut self,
        slots: Range<u64>,
        pick: impl Fn(Claims) -> u64,
    ) -> Result<Option<u64>> {
        let mut end = slots.end.min(self.end);
        while end > slots.start {
            let last = end - 1;
            let bits = pick(self.claims(last)?) << (63 - last % 64);
            if bits != 0 {
                let found = last - u64::from(bits.leading_zeros());
                return Ok(Some(found).filter(|&found| found >= slots.start));
            }
            end = last / 64 * 64;
        }
        Ok(None)
    }

    /// The start of the first unit after every slot that `pick` selects, and not below the floor.
    pub(crate) fn end_of(&mut self, pick: impl Fn(Claims) -> u64) -> Result<u64> {
        let last = self.last_claimed(self.floor..self.end, pick)?;
        Ok(last.map_or(self.floor, |last| (last + 1).next_multiple_of(self.geometry.unit_slots())))
    }

    /// The size at which the file has room for `slots` more, wherever the free units lie.
    pub(crate) fn size_with_room(&self, slots: u64) -> u64 {
        let claimed = self.claimed_units.saturating_sub(self.claimed_below_floor);
        let units = claimed + slots.div_ceil(self.geometry.unit_slots());
        self.geometry.bytes(self.floor) + units * self.geometry.unit_bytes()
    }

    /// The slots that can be written without growing the file. Slots that the log holds beyond the end of
    /// the file take none of that room.
    pub(crate) fn room(&mut self, file_size: u64) -> Result<u64> {
        let width = self.geometry.unit_slots();
        let end = self.geometry.slots(file_size) / width * width;
        let mut beyond = 0;
        for start in (end..self.end).step_by(width as usize) {
            let claims = self.claims(start)?.any();
            beyond += u64::from(claims & self.whole_units(1 << (start % 64)) != 0);
        }
        Ok((end + beyond * width).saturating_sub(self.geometry.slots(self.size_with_room(0))))
    }

    /// Each unit in which only some slots are stored: how many, and its first slot.
    pub(crate) fn partial_units(&mut self) -> Result<Vec<(u64, u64)>> {
        let (width, mut partial) = (self.geometry.unit_slots(), Vec::new());
        for start in (self.geometry.first_slot()..self.end).step_by(width as usize) {
            let bits = self.claims(start)?.stored & self.whole_units(1 << (start % 64));
            let stored = u64::from(bits.count_ones());
            partial.extend((1..width).contains(&stored).then_some((stored, start)));
        }
        Ok(partial)
    }

    /// The slots in units that have a stored slot.
    pub(crate) fn stored_slots(&self) -> u64 {
        self.stored_units * self.geometry.unit_slots()
    }

    pub(crate) fn usage(&mut self) -> Result<Usage> {
        let first = self.geometry.first_slot();
        let end = self
            .last_claimed(first..self.end, |claims| claims.stored)?
            .map_or(first, |last| last + 1);
        // Leaves that were never needed are not read just to improve a hint.
        while self.leaves.contains_key(&self.position(self.first_room).0) {
            let stored = self.claims(self.first_room)?.stored;
            let room = !self.whole_units(stored) >> (self.first_room % 64);
            if room != 0 {
                self.first_room += u64::from(room.trailing_zeros());
                break;
            }
            self.first_room = (self.first_room / 64 + 1) * 64;
        }
        Ok(Usage { end, units: self.stored_units, first_room: self.first_room })
    }

    pub(crate) fn encode_leaf(&mut self, index: u32, page: &mut [u8]) -> Result<()> {
        for (claims, bytes) in self.leaf(index)?.words.iter().zip(page.chunks_exact_mut(8)) {
            bytes.copy_from_slice(&claims.stored.to_le_bytes());
        }
        Ok(())
    }
}
