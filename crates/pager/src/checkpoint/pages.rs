//! Writing the pages that have changed, and the leaves of the page table that list them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::chore::{Board, Chore};
use super::slot_writer::SlotWriter;
use super::{Job, maps};
use crate::{Result, Seq};

/// A changed leaf stays in memory until it is written. Leaves go out together, as they are replaced together.
const LEAF_BYTES_AT_ONCE: usize = 1 << 20;

pub(super) struct Written {
    /// The leaves of the page table that have new slots, or lie beyond its end.
    pub leaves: BTreeSet<u32>,
    /// By how much the number of patch blocks has changed.
    pub more_patch_blocks: i32,
}

/// Stores each page that changed after `since`.
pub(super) fn write(
    job: &Job,
    since: Seq,
    board: &Board,
    out: &mut SlotWriter<'_>,
) -> Result<Written> {
    let (cache, seq) = (&*job.commit.cache, job.commit.seq);
    let table = cache.table();
    let mut leaves = table.changed_leaves(since, seq);
    let moving = job.relocation.table.iter().filter(|page| page.level == 0).map(|leaf| leaf.index);
    leaves.extend(moving.chain(job.relocation.patch_blocks.values().copied()));

    let (shared, mut more_patch_blocks) = (Arc::new(job.clone()), 0);
    for group in Vec::from_iter(&leaves).chunks(LEAF_BYTES_AT_ONCE / cache.geometry().page_size()) {
        let listed = group.iter().map(|&&leaf| (leaf, table.changes(leaf, since, seq))).collect();
        more_patch_blocks += board.get_done(Chore::new(Arc::clone(&shared), since, listed), out)?;
        let written = group.iter().map(|&&leaf| leaf);
        maps::write_leaves(cache, job.commit.summary.page_limit, written, out)?;
    }
    Ok(Written { leaves, more_patch_blocks })
}
