//! Writing the changed pages of the page table and the free map.

use std::collections::{BTreeMap, BTreeSet};

use super::{Batch, Relocation};
use crate::Result;
use crate::cache::Cache;
use crate::disk::Disk;
use crate::format::{Node, Radix};
use crate::ids::Slot;
use crate::space::Space;

type Placed = BTreeMap<Node, Slot>;

pub(super) fn write(cache: &Cache, changed: Relocation, batch: &mut Batch<'_>) -> Result<()> {
    let disk = &cache.disk;
    let mut in_table = Placed::new();
    let moving = unplaced(&mut cache.table.lock(), disk, changed.table, &in_table)?;
    place(&mut cache.space.lock(), disk, moving, &mut in_table)?;

    // Placing a page of the free map changes the free map, so go on until that adds no new page.
    let mut in_map = Placed::new();
    let mut nodes = changed.map;
    loop {
        let mut space = cache.space.lock();
        nodes.extend(std::mem::take(&mut space.changed).into_iter().map(Node::leaf));
        let moving = unplaced(&mut space.map, disk, std::mem::take(&mut nodes), &in_map)?;
        if moving.is_empty() {
            break;
        }
        place(&mut space, disk, moving, &mut in_map)?;
    }

    // Children come first, so each parent is written with their checksums.
    let mut page = vec![0; cache.geometry.page_size()];
    for (node, slot) in in_table {
        match node.level {
            0 => cache.encode_leaf(node.index, &mut page)?,
            _ => page.copy_from_slice(cache.table.lock().interior(disk, node)?),
        }
        cache.table.lock().relocate(disk, node, batch.push(slot, &page))?;
        if batch.is_full() {
            batch.flush()?;
        }
    }
    for (node, slot) in in_map {
        let mut space = cache.space.lock();
        match node.level {
            0 => space.encode_leaf(disk, node.index, &mut page)?,
            _ => page.copy_from_slice(space.map.interior(disk, node)?),
        }
        space.map.relocate(disk, node, batch.push(slot, &page))?;
    }
    batch.flush()
}

/// Those of `nodes` and their ancestors that have no new slot yet, each with its old one.
fn unplaced(
    radix: &mut Radix,
    disk: &Disk,
    mut nodes: BTreeSet<Node>,
    placed: &Placed,
) -> Result<Vec<(Node, Option<Slot>)>> {
    if let Some(&last_leaf) = nodes.iter().rfind(|node| node.level == 0) {
        nodes.extend(radix.grow_to_cover(last_leaf));
    }
    let mut moving = Vec::new();
    while let Some(node) = nodes.pop_first() {
        nodes.extend(radix.parent(node));
        if !placed.contains_key(&node) {
            moving.push((node, radix.locate(disk, node)?.map(|location| location.slot)));
        }
    }
    Ok(moving)
}

fn place(
    space: &mut Space,
    disk: &Disk,
    moving: Vec<(Node, Option<Slot>)>,
    placed: &mut Placed,
) -> Result<()> {
    for (node, old) in moving {
        let slot = space.take(disk)?;
        space.store(disk, slot)?;
        if let Some(old) = old {
            space.retire(disk, old)?;
        }
        placed.insert(node, slot);
    }
    Ok(())
}
