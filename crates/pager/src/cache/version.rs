//! One version of a page, and where it is.

use std::sync::Arc;

use super::kept_patches::KeptPatch;
use crate::format::{Entry, Hash, Location};
use crate::ids::{PageId, Seq, Slot};
use crate::pool::{Frame, Pool};
use crate::trail::Trail;
use crate::weight::Weight;

/// Names a version that is no longer its page's head.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OldVersion {
    pub page: PageId,
    pub born: Seq,
}

/// Where a version's bytes are when they are not in a frame.
#[derive(Clone, PartialEq)]
pub(crate) enum Home {
    /// Nowhere: its frame must be spilled, or reduced to a patch, before it is reused.
    Memory(Option<Kin>),
    Disk(Location),
    /// In the file as they were, and what has changed in memory.
    Patched(Arc<KeptPatch>),
    /// There are none: the page is on the list of unused numbers.
    Unused {
        next: Option<PageId>,
    },
}

/// What the file has, or is about to have, that bears on a version in memory.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kin {
    /// The page where the trail of its frame starts, by its checksum.
    Origin(Hash),
    /// A copy that is being spilled early. Any change to the version ends this.
    Copy(Ticket),
}

/// Tells one copy of a version from every other in this opening.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Ticket(pub(super) u64);

impl Home {
    /// Whether the version's frame has the only copy of it.
    pub(super) fn is_memory(&self) -> bool {
        matches!(self, Self::Memory(_))
    }

    /// What it needs of the file.
    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        let location = match self {
            Self::Disk(location) => Some(*location),
            Self::Patched(patch) => Some(patch.over),
            Self::Memory(_) | Self::Unused { .. } => None,
        };
        location.into_iter().flat_map(Location::slots)
    }
}

impl From<Entry> for Home {
    fn from(entry: Entry) -> Self {
        match entry {
            Entry::At(location) => Self::Disk(location),
            Entry::Unused { next } => Self::Unused { next },
        }
    }
}

pub(super) struct Version {
    pub born: Seq,
    pub frame: Option<Frame>,
    pub home: Home,
    /// It is what the page table lists, so checkpoints own its slots. Any other version *holds* its slots
    /// in the free map.
    pub is_stored: bool,
    /// What its frame had as it left the pool, or what a checkpoint stored.
    pub weight: Option<Weight>,
}

// Most of what a transaction needs for each page that it changes.
const _: () = assert!(size_of::<Version>() <= 40);

impl Version {
    /// The page's only version, which every live commit sees.
    pub(super) fn stored(entry: Entry) -> Self {
        Self { born: Seq(0), frame: None, home: entry.into(), is_stored: true, weight: None }
    }

    /// That of a version which is not the stored one.
    pub(super) fn weight(&self, pool: &Pool) -> Weight {
        self.frame.map(|frame| pool.label(frame).weight()).or(self.weight).unwrap_or(Weight::WHOLE)
    }

    /// The changes that lead from the page at `stored` to this version.
    pub(super) fn trail_from(&self, stored: Location, pool: &Pool) -> Trail {
        let starts_there = self.home == Home::Memory(Some(Kin::Origin(stored.hash)));
        self.frame.filter(|_| starts_there).map_or(Trail::LOST, |frame| pool.label(frame).trail())
    }
}
