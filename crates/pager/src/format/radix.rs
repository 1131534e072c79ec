//! A copy-on-write array of pages, as a radix tree of locations. The page table and the free map
//! are one each; their owners keep the leaves, and this keeps the way to them.

use std::collections::BTreeMap;

use super::{Entry, Geometry, Location};
use crate::disk::Disk;
use crate::{Error, Place, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RadixRoot {
    pub location: Option<Location>,
    /// The number of levels above the leaves.
    pub height: u8,
}

impl RadixRoot {
    pub(super) fn is_plausible(self, geometry: Geometry) -> bool {
        u32::from(self.height) * geometry.fanout().ilog2() <= 40
    }
}

/// A page of the tree. Nodes sort with children before their parents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Node {
    pub level: u8,
    pub index: u32,
}

impl Node {
    pub(crate) fn leaf(index: u32) -> Self {
        Self { level: 0, index }
    }
}

pub(crate) struct Radix {
    geometry: Geometry,
    place: Place,
    root: RadixRoot,
    /// Interior pages, kept from their first use: there is one for hundreds of leaves.
    interior: BTreeMap<Node, Box<[u8]>>,
}

impl Radix {
    pub(crate) fn new(geometry: Geometry, place: Place, root: RadixRoot) -> Self {
        Self { geometry, place, root, interior: BTreeMap::new() }
    }

    pub(crate) fn root(&self) -> RadixRoot {
        self.root
    }

    fn covers(&self, node: Node) -> bool {
        let levels_above = self.root.height.checked_sub(node.level);
        let bits = |levels| u32::from(levels) * self.geometry.fanout().ilog2();
        levels_above.is_some_and(|levels| u64::from(node.index) >> bits(levels) == 0)
    }

    pub(crate) fn parent(&self, node: Node) -> Option<Node> {
        (node.level < self.root.height)
            .then(|| Node { level: node.level + 1, index: node.index / self.geometry.fanout() })
    }

    /// Adds levels on top until the tree has room for `leaf`, and returns the pages that it added.
    pub(crate) fn grow_to_cover(&mut self, leaf: Node) -> Vec<Node> {
        let mut added = Vec::new();
        while !self.covers(leaf) {
            let mut page = vec![0; self.geometry.page_size()].into_boxed_slice();
            Entry::from(self.root.location.take()).encode(&mut page);
            self.root.height += 1;
            let top = Node { level: self.root.height, index: 0 };
            self.interior.insert(top, page);
            added.push(top);
        }
        added
    }

    /// `None` for a page that was never written, which reads as zeros.
    pub(crate) fn locate(&mut self, disk: &Disk, node: Node) -> Result<Option<Location>> {
        if !self.covers(node) {
            return Ok(None);
        }
        match self.parent(node) {
            Some(parent) => {
                let at = self.offset_in_parent(node);
                Ok(Entry::decode(&self.interior(disk, parent)?[at..]).location())
            }
            None => Ok(self.root.location),
        }
    }

    pub(crate) fn relocate(&mut self, disk: &Disk, node: Node, location: Location) -> Result<()> {
        match self.parent(node) {
            Some(parent) => {
                let at = self.offset_in_parent(node);
                Entry::At(location).encode(&mut self.interior(disk, parent)?[at..]);
            }
            None => self.root.location = Some(location),
        }
        Ok(())
    }

    fn offset_in_parent(&self, node: Node) -> usize {
        (node.index % self.geometry.fanout()) as usize * Entry::BYTES
    }

    pub(crate) fn interior(&mut self, disk: &Disk, node: Node) -> Result<&mut [u8]> {
        if !self.interior.contains_key(&node) {
            let page = self.read(disk, node)?;
            self.interior.insert(node, page);
        }
        Ok(self.interior.get_mut(&node).expect("it was just loaded"))
    }

    pub(crate) fn read(&mut self, disk: &Disk, node: Node) -> Result<Box<[u8]>> {
        let mut page = vec![0; self.geometry.page_size()].into_boxed_slice();
        if let Some(location) = self.locate(disk, node)? {
            disk.read_slot(self.geometry, location, &mut page, self.place)?;
        }
        Ok(page)
    }

    /// Every page that has been written, with its location. `most` bounds the walk, since the
    /// entries of a damaged tree can all lead to the same pages.
    pub(crate) fn stored_nodes(&mut self, disk: &Disk, most: u64) -> Result<Vec<(Node, Location)>> {
        let top = Node { level: self.root.height, index: 0 };
        let mut nodes = Vec::from_iter(self.root.location.map(|location| (top, location)));
        let (fanout, place) = (self.geometry.fanout(), self.place);
        let too_many = || Error::damaged(place, "it has more pages than the file");
        let mut visited = 0;
        while let Some(&(node, _)) = nodes.get(visited).filter(|(node, _)| node.level > 0) {
            visited += 1;
            let entries = self.interior(disk, node)?.chunks_exact(Entry::BYTES).map(Entry::decode);
            for (child, entry) in (0..fanout).zip(entries) {
                let Some(location) = entry.location() else { continue };
                let index = node.index.checked_mul(fanout).ok_or_else(too_many)? + child;
                nodes.push((Node { level: node.level - 1, index }, location));
            }
            if nodes.len() as u64 > most {
                return Err(too_many());
            }
        }
        Ok(nodes)
    }
}
