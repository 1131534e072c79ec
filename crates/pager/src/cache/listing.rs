//! The versions that are in memory, by page.
//!
//! Neighbouring pages share small arrays, in a *group*. So all that a writer needs of a page is one lookup
//! away, and a transaction that is much larger than the pool needs little beyond the versions themselves.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::number_map::NumberMap;
use super::version::{OldVersion, Version};
use crate::platform::prefetch_item;
use crate::{PageId, Seq};

const GROUP: u32 = u64::BITS;

/// The number of the page's group, and its bit there.
#[inline]
fn place(page: PageId) -> (u32, u64) {
    (page.get() / GROUP, 1 << (page.get() % GROUP))
}

/// The pages that have these `bits` in group `number`, in order.
fn pages(number: u32, mut bits: u64) -> impl Iterator<Item = PageId> {
    std::iter::from_fn(move || {
        let offset = (bits != 0).then(|| bits.trailing_zeros())?;
        bits &= bits - 1;
        PageId::new(number * GROUP + offset)
    })
}

/// One version each for some pages of a group.
#[derive(Default)]
struct Packed {
    bits: u64,
    /// In the order of their pages.
    versions: Vec<Version>,
}

impl Packed {
    #[inline]
    fn index_of(&self, bit: u64) -> Option<usize> {
        (self.bits & bit != 0).then(|| (self.bits & (bit - 1)).count_ones() as usize)
    }

    #[inline]
    fn get(&mut self, bit: u64) -> Option<&mut Version> {
        self.index_of(bit).map(|index| &mut self.versions[index])
    }

    /// Returns the version that the page had.
    fn insert(&mut self, bit: u64, version: Version) -> Option<Version> {
        if let Some(old) = self.get(bit) {
            return Some(std::mem::replace(old, version));
        }
        if self.versions.len() == self.versions.capacity() {
            self.versions.reserve_exact(self.versions.len().clamp(2, 8));
        }
        self.bits |= bit;
        self.versions.insert(self.index_of(bit).expect("its bit is set"), version);
        None
    }

    fn remove(&mut self, bit: u64) -> Option<Version> {
        let version = self.versions.remove(self.index_of(bit)?);
        self.bits &= !bit;
        // Room for a few stays, as each commit brings old versions and takes them away again.
        let enough = 2 * self.versions.len() + 2;
        if self.versions.capacity() > 2 * enough {
            self.versions.shrink_to(enough);
        }
        Some(version)
    }
}

#[derive(Default)]
struct Group {
    heads: Packed,
    /// The version before the head. A page seldom has more.
    previous: Packed,
    /// The pages whose head is not the stored version.
    changed: u64,
}

#[derive(Default)]
pub(super) struct Listing {
    groups: NumberMap<u32, Group>,
    /// The versions before each page's previous one.
    oldest: BTreeMap<OldVersion, Version>,
}

impl Listing {
    /// That of a page which is listed, and the page's bit.
    #[inline]
    fn group(&mut self, page: PageId) -> (&mut Group, u64) {
        let (number, bit) = place(page);
        (self.groups.get_mut(&number).expect("the page is listed"), bit)
    }

    #[inline]
    pub(super) fn has(&self, page: PageId) -> bool {
        let (number, bit) = place(page);
        self.groups.get(&number).is_some_and(|group| group.heads.bits & bit != 0)
    }

    /// Starts to load the versions that listing `page` would move.
    pub(super) fn prefetch_neighbours(&self, page: PageId) {
        let group = self.groups.get(&place(page).0);
        group.iter().flat_map(|group| &group.heads.versions).for_each(prefetch_item);
    }

    /// Lists a page. Every method below needs that.
    pub(super) fn add(&mut self, page: PageId, stored: Version) {
        let (number, bit) = place(page);
        self.groups.entry(number).or_default().heads.insert(bit, stored);
    }

    /// Ends the listing of a page that has no more to it than its entry in the page table. With no older
    /// version, every live commit that has the page sees the head, so its birth can be forgotten.
    #[inline]
    pub(super) fn remove_if_plain(&mut self, page: PageId) {
        let (group, bit) = self.group(page);
        if group.previous.bits & bit == 0
            && matches!(group.heads.get(bit), Some(Version { is_stored: true, frame: None, .. }))
        {
            group.heads.remove(bit);
            if group.heads.bits == 0 {
                self.groups.remove(&place(page).0);
            }
        }
    }

    #[inline]
    pub(super) fn head(&mut self, page: PageId) -> &mut Version {
        let (group, bit) = self.group(page);
        group.heads.get(bit).expect("the page is listed")
    }

    /// Call this when the head becomes the stored version, or ceases to be.
    pub(super) fn note_whether_changed(&mut self, page: PageId) {
        let (group, bit) = self.group(page);
        let is_stored = group.heads.get(bit).is_some_and(|head| head.is_stored);
        group.changed = if is_stored { group.changed & !bit } else { group.changed | bit };
    }

    pub(super) fn has_old(&mut self, page: PageId) -> bool {
        let (group, bit) = self.group(page);
        group.previous.bits & bit != 0
    }

    /// Adds what was the page's head.
    pub(super) fn push_old(&mut self, page: PageId, version: Version) {
        let (group, bit) = self.group(page);
        if let Some(older) = group.previous.insert(bit, version) {
            self.oldest.insert(OldVersion { page, born: older.born }, older);
        }
    }

    pub(super) fn take_old(&mut self, OldVersion { page, born }: OldVersion) -> Option<Version> {
        let (group, bit) = self.group(page);
        if group.previous.get(bit)?.born != born {
            return self.oldest.remove(&OldVersion { page, born });
        }
        let next = self.oldest.range(born_within(page, Seq(0), born)).next_back();
        match next.map(|(&next, _)| next).and_then(|next| self.oldest.remove(&next)) {
            Some(next) => self.group(page).0.previous.insert(bit, next),
            None => self.group(page).0.previous.remove(bit),
        }
    }

    /// The last version that was born at or before `seq`.
    #[inline]
    pub(super) fn seen_at(&mut self, page: PageId, seq: Seq) -> Option<&mut Version> {
        let (number, bit) = place(page);
        let Group { heads, previous, .. } = self.groups.get_mut(&number)?;
        let is_seen = |version: &&mut Version| version.born <= seq;
        heads.get(bit).filter(is_seen).or_else(|| previous.get(bit).filter(is_seen)).or_else(|| {
            self.oldest.range_mut(born_within(page, Seq(0), seq)).next_back().map(|(_, it)| it)
        })
    }

    /// The first birth after `seq`.
    #[inline]
    pub(super) fn born_after(&mut self, page: PageId, seq: Seq) -> Option<Seq> {
        let (group, bit) = self.group(page);
        let later = |packed: &mut Packed| Some(packed.get(bit)?.born).filter(|&born| born > seq);
        let head = later(&mut group.heads)?;
        let Some(previous) = later(&mut group.previous) else { return Some(head) };
        let first = self.oldest.range(born_within(page, seq.next(), previous)).next();
        Some(first.map_or(previous, |(version, _)| version.born))
    }

    /// The pages whose head is not the stored version. Those of a group come together, in order.
    pub(super) fn changed(&self) -> impl Iterator<Item = PageId> + use<> {
        let groups = self.groups.iter().filter(|(_, group)| group.changed != 0);
        let groups = Vec::from_iter(groups.map(|(&number, group)| (number, group.changed)));
        groups.into_iter().flat_map(|(number, bits)| pages(number, bits))
    }

    /// Those of them that have these `numbers`, in order.
    pub(super) fn changed_within(&self, numbers: RangeInclusive<u32>) -> Vec<PageId> {
        let groups = numbers.start() / GROUP..=numbers.end() / GROUP;
        let changed = |number| self.groups.get(&number).map_or(0, |group| group.changed);
        let all = groups.flat_map(|number| pages(number, changed(number)));
        all.filter(|page| numbers.contains(&page.get())).collect()
    }

    /// Gives back the memory that a large transaction needed.
    pub(super) fn shrink(&mut self) {
        if self.groups.capacity() > 4 * self.groups.len() + 64 {
            self.groups.shrink_to(2 * self.groups.len());
        }
    }
}

fn born_within(page: PageId, first: Seq, last: Seq) -> RangeInclusive<OldVersion> {
    OldVersion { page, born: first }..=OldVersion { page, born: last }
}
