//! What one insert or remove did, for experiments and tests.

/// A named step of one of the papers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Case {
    /// Manolopoulos: a flagged node was cleaned up, and split under a parent with room.
    InsertI,
    /// Manolopoulos: a flagged node was cleaned up, and became a pair under a full parent.
    InsertII,
    /// Manolopoulos: the leaf had room.
    InsertIII,
    /// Manolopoulos: the leaf split under a parent with room.
    InsertIV,
    /// Manolopoulos: the leaf became a pair under a full parent.
    InsertV,
    /// Manolopoulos: an underflowing leaf was redistributed with a pair beside it.
    DeleteI,
    /// Manolopoulos: a merge under a flagged parent made room for the middle key.
    DeleteII,
    /// Manolopoulos: a merge under a pair made it one page again.
    DeleteIII,
    /// Manolopoulos: an underflowing interior node was redistributed with a pair or a flagged brother.
    DeleteIV,
    /// Manolopoulos: a pair of leaves lost a key and became one page again.
    PairDissolved,
    /// The key was an entry of an interior node, as only the classic layout has.
    InteriorEntry,
    /// Guibas and Sedgewick: a full node was split on the way down.
    Presplit,
    /// A full leaf shared its keys with its siblings, and no page was added.
    Share,
    /// A full leaf and its full siblings were dealt over more pages.
    ShareAndSplit,
    /// Keys were arriving in order, and a full leaf packed the sibling that they had passed.
    SortedKeys,
    /// An underflowing node took keys from a sibling.
    Shift,
    /// Jannink: an underflowing node took keys from a neighbour under another parent.
    ShiftFromCousin,
    /// Two nodes became one, or the compression pass made several one fewer.
    Merge,
    /// Three leaves became two.
    MergeThree,
    /// Srinivasan: the key belonged to the leaf's part of the overflow page.
    OverflowHit,
    /// Srinivasan: a full leaf moved keys to the overflow page.
    MoveOut,
    /// Srinivasan: a leaf took keys back from the overflow page.
    TakeBack,
    /// Srinivasan: a group with no room was reorganised.
    GroupOverflow,
    /// Srinivasan: a group with nothing to take back was reorganised.
    GroupUnderflow,
    /// Srinivasan: a group grew too large, and was halved.
    GroupSplit,
    /// Srinivasan: a group that was too small joined or shared with its brother.
    GroupMerge,
    /// Srinivasan: a parent was cut inside a group, which ended there.
    GroupEnded,
}

/// The outcome of an insert or a remove.
#[derive(Clone, Copy, Debug, Default)]
pub struct Report {
    /// Whether the key was in the tree before.
    pub existed: bool,
    /// The pages that were written only to finish splits that earlier operations had put off.
    pub cleanup_writes: u32,
    /// The most levels of the tree that were latched exclusively at one time.
    pub most_levels_held: u8,
    cases: u32,
}

impl Report {
    /// Whether the operation went through `case`.
    pub fn reached(&self, case: Case) -> bool {
        self.cases & 1 << case as u32 != 0
    }

    pub(crate) fn found() -> Report {
        Report { existed: true, ..Report::default() }
    }

    /// For a new key that needed only its leaf.
    #[inline]
    pub(crate) fn appended() -> Report {
        let mut report = Report { most_levels_held: 1, ..Report::default() };
        report.note(Case::InsertIII);
        report
    }

    pub(crate) fn note(&mut self, case: Case) {
        self.cases |= 1 << case as u32;
    }
}
