//! Choosing, for one leaf of the page table, which pages to store as patches, and which blocks to clean.
//!
//! A patch block serves one leaf, so that leaf's entries say how much of it is live, and it is free
//! once none of them leads there. Nothing else keeps track of it.
//!
//! A leaf may have one block for every [`PAGES_FOR_A_BLOCK`] of its pages. To stay within that, the
//! live patches of the emptiest blocks are *carried* into the new ones. If that is not enough, the
//! changed pages with the largest patches are written whole. Both wait while the disk is full.

use std::cmp::Reverse;

use crate::format::{PatchBlock, StoredPatch};
use crate::ids::Slot;

pub(super) const PAGES_FOR_A_BLOCK: usize = 6;

pub(super) type OwnedPatch = StoredPatch<Box<[u8]>>;

/// What one leaf has to work with.
pub(super) struct Situation {
    pub page_size: usize,
    pub live_pages: usize,
    /// The patches of the changed pages that can have one.
    pub fresh: Vec<OwnedPatch>,
    /// The blocks that unchanged pages still need, emptiest first.
    pub old_blocks: Vec<Slot>,
    /// There is no room for more than the fresh patches.
    pub is_tight: bool,
}

/// The new blocks. A changed page whose patch is in none of them is written whole.
pub(super) type Blocks = Vec<Vec<OwnedPatch>>;

/// `live_patches` reads an old block. The plan takes fewer slots than writing the changed pages whole
/// would.
pub(super) fn plan(
    situation: Situation,
    mut live_patches: impl FnMut(Slot) -> Option<Vec<OwnedPatch>>,
) -> Blocks {
    let Situation { page_size, live_pages, mut fresh, old_blocks, is_tight } = situation;
    let capacity = PatchBlock::capacity(page_size);
    // Packing leaves a little of each block unused.
    let blocks_for = |bytes: usize| bytes.div_ceil(capacity * 31 / 32);
    let most = if is_tight { usize::MAX } else { live_pages / PAGES_FOR_A_BLOCK };
    let mut kept = old_blocks.len();
    let (mut bytes, mut carried) = (size_of_all(&fresh), Vec::new());

    for slot in old_blocks {
        if kept + blocks_for(bytes) <= most {
            break;
        }
        let Some(live) = live_patches(slot) else { continue };
        let more = size_of_all(&live);
        if more > capacity * 3 / 4 || blocks_for(bytes + more) >= fresh.len() {
            break;
        }
        (kept, bytes) = (kept - 1, bytes + more);
        carried.extend(live);
    }
    fresh.sort_unstable_by_key(StoredPatch::size);
    while kept + blocks_for(bytes) > most
        && let Some(largest) = fresh.pop()
    {
        bytes -= largest.size();
    }

    let pages_saved = fresh.len();
    fresh.append(&mut carried);
    Some(pack(fresh, page_size)).filter(|blocks| blocks.len() < pages_saved).unwrap_or_default()
}

fn size_of_all(patches: &[OwnedPatch]) -> usize {
    patches.iter().map(StoredPatch::size).sum()
}

/// Largest first, each into the first block that has room.
pub(super) fn pack(mut patches: Vec<OwnedPatch>, page_size: usize) -> Blocks {
    patches.sort_unstable_by_key(|patch| Reverse(patch.size()));
    let mut blocks: Vec<(usize, Vec<OwnedPatch>)> = Vec::new();
    for patch in patches {
        let first =
            blocks.iter().position(|&(room, _)| room >= patch.size()).unwrap_or_else(|| {
                blocks.push((PatchBlock::capacity(page_size), Vec::new()));
                blocks.len() - 1
            });
        blocks[first].0 -= patch.size();
        blocks[first].1.push(patch);
    }
    blocks.into_iter().map(|(_, patches)| patches).collect()
}
