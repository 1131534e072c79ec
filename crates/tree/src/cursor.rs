//! Walking the entries in either direction.
//!
//! The cursor keeps the pages from the root down to its entry. The right half that a node links to, and a
//! leaf's part of an overflow page, are simply one more child after the last cell.

use std::ops::{Bound, Range};

use latewood_pager::{Hit, PageRef, ReadPages};

use crate::ahead::{BlobLead, Lead};
use crate::blob::Blobs;
use crate::copies::Copies;
use crate::descriptor::Descriptor;
use crate::dive::{Depth, dive};
use crate::error::{Result, damaged};
use crate::node::{Kind, Node, Payload, Wiring};
use crate::route::{Hop, gap_for, overflow_keys};
use crate::value::Stored;

/// Room for most keys twice over, so that a short scan need not grow it.
const KEY_CAPACITY: usize = 256;
const USUAL_HEIGHT: usize = 6;

struct Level<'a> {
    hop: Hop,
    page: PageRef<'a>,
    /// The cells that belong here: all of them, except in an overflow page.
    cells: Range<usize>,
    /// The cell that the cursor is on, or the gap before that cell which it went down.
    at: usize,
}

impl<'a> Level<'a> {
    #[inline(always)]
    fn whole(hop: Hop, page: Hit<'a>, at: usize) -> Self {
        Self { hop, cells: 0..Node::new(&page).count(), page: page.into(), at }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Fresh,
    OnEntry,
    /// Ran off the end that lies in this direction.
    Past(Direction),
    Failed,
}

/// A position among the entries of a tree that nothing writes meanwhile.
///
/// Each move says whether it ended on an entry. From a fresh cursor `next` goes to the first entry
/// and `prev` to the last; from past one end, the opposite move comes back. After an error both
/// say `false` until the cursor is placed again.
pub struct Cursor<'a, P: ?Sized> {
    pages: &'a P,
    root: Hop,
    wiring: &'a Wiring,
    blobs: &'a Blobs,
    /// On the heap, since iterators are moved about several times as they are made.
    path: Vec<Level<'a>>,
    state: State,
    lead: Lead,
    blob_lead: BlobLead,
    key: Vec<u8>,
    value: Range<usize>,
    is_blob: bool,
}

impl<'a, P: ReadPages + ?Sized> Cursor<'a, P> {
    #[inline]
    pub(crate) fn new(tree: &'a Descriptor, pages: &'a P) -> Self {
        Cursor {
            pages,
            root: Hop::root(tree.root),
            wiring: &tree.rules.wiring,
            blobs: &tree.blobs,
            path: Vec::with_capacity(USUAL_HEIGHT),
            state: State::Fresh,
            lead: Lead::default(),
            blob_lead: BlobLead::default(),
            key: Vec::with_capacity(KEY_CAPACITY),
            value: 0..0,
            is_blob: false,
        }
    }

    /// Goes to the first entry.
    pub fn first(&mut self) -> Result<bool> {
        self.seek(Bound::Unbounded)
    }

    /// Goes to the last entry.
    pub fn last(&mut self) -> Result<bool> {
        self.seek_back(Bound::Unbounded)
    }

    /// Goes to the first entry of a range that starts at `start`.
    pub fn seek(&mut self, start: Bound<&[u8]>) -> Result<bool> {
        self.place(start, Direction::Forward)
    }

    /// Goes to the last entry of a range that ends at `end`.
    pub fn seek_back(&mut self, end: Bound<&[u8]>) -> Result<bool> {
        self.place(end, Direction::Backward)
    }

    /// Goes to the next entry.
    #[allow(clippy::should_implement_trait, reason = "an iterator cannot lend its key")]
    #[inline]
    pub fn next(&mut self) -> Result<bool> {
        self.step(Direction::Forward)
    }

    /// Goes to the previous entry.
    #[inline]
    pub fn prev(&mut self) -> Result<bool> {
        self.step(Direction::Backward)
    }

    /// Whether the last move ended on an entry.
    #[inline]
    pub fn is_on_entry(&self) -> bool {
        self.state == State::OnEntry
    }

    /// The entry's key. The cursor must be on an entry.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The entry's value. The cursor must be on an entry.
    #[inline]
    pub fn value(&self) -> Stored<'_> {
        let level = self.path.last().expect("the cursor is on an entry");
        let bytes = &level.page[self.value.clone()];
        Stored::new(Payload { bytes, is_blob: self.is_blob }, level.hop.id, self.blobs)
    }

    /// Says that the entry's value is about to be read, and those after it in this direction are likely to be.
    #[inline]
    pub fn expect_values(&mut self, is_forward: bool) {
        let Some(level) = self.path.last().filter(|_| self.is_blob) else { return };
        let (node, id, len) = (Node::new(&level.page), level.hop.id, self.value().len());
        let Range { start, end } = level.cells;
        let nth = if is_forward { level.at - start } else { end - 1 - level.at };
        self.blob_lead.advance(self.pages, (id, nth), len, |nth| {
            let index = if is_forward { (start..end).nth(nth) } else { (start..end).nth_back(nth) };
            Some(Stored::new(node.value(index?), id, self.blobs))
        });
    }

    /// Copies the entry that the cursor is on and those that follow it in its page, and moves to the last
    /// one copied. It takes at `most` so many, and stops before any whose value is not in the page.
    #[inline]
    pub fn copy_entries(&mut self, is_forward: bool, most: usize, copies: &mut Copies) {
        let level = self.path.last_mut().expect("the cursor is on an entry");
        let node = Node::new(&level.page);
        let most = if node.is_leaf() { most } else { 1 };
        let at = level.at;
        let ahead = if is_forward { level.cells.end - at } else { at + 1 - level.cells.start };
        let mut count = ahead.min(most);
        if self.blobs.may_exist() {
            let is_blob = |nth| node.parts(if is_forward { at + nth } else { at - nth }).is_blob;
            count = (0..count).position(is_blob).unwrap_or(count);
        }
        copies.refill(
            &node,
            if is_forward { at..at + count } else { at + 1 - count..at + 1 },
            is_forward,
        );
        let passed = count.saturating_sub(1);
        if passed > 0 && !copies.is_empty() {
            level.at = if is_forward { level.at + passed } else { level.at - passed };
            self.key.truncate(node.prefix().len());
            self.value = node.append_suffix(level.at, false, &mut self.key).value;
        }
    }

    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Result<bool> {
        // The path is empty unless the cursor is on an entry.
        if let Some(level) = self.path.last_mut() {
            let node = Node::new(&level.page);
            let at = match direction {
                Direction::Forward => level.at + 1,
                Direction::Backward => level.at.wrapping_sub(1),
            };
            if node.is_leaf() && level.cells.contains(&at) {
                level.at = at;
                self.key.truncate(node.prefix().len());
                let parts = node.append_suffix(at, false, &mut self.key);
                (self.value, self.is_blob) = (parts.value, parts.is_blob);
                return Ok(true);
            }
        }
        self.step_across_pages(direction)
    }

    #[inline(never)]
    fn step_across_pages(&mut self, direction: Direction) -> Result<bool> {
        match self.state {
            State::OnEntry => {
                self.top().at += usize::from(direction == Direction::Forward);
                let moved = self.travel(direction, true, true);
                self.finish(moved, direction)
            }
            State::Failed => Ok(false),
            State::Past(end) if end == direction => Ok(false),
            State::Past(_) | State::Fresh => self.place(Bound::Unbounded, direction),
        }
    }

    fn place(&mut self, bound: Bound<&[u8]>, direction: Direction) -> Result<bool> {
        self.path.clear();
        self.lead = Lead::default();
        let moved = match bound {
            Bound::Unbounded => {
                self.enter(self.root, direction).and_then(|()| self.travel(direction, true, false))
            }
            Bound::Included(key) => self.descend(key, true, direction),
            Bound::Excluded(key) => self.descend(key, false, direction),
        };
        self.finish(moved, direction)
    }

    fn finish(&mut self, moved: Result<bool>, direction: Direction) -> Result<bool> {
        self.state = match moved {
            Ok(true) => State::OnEntry,
            Ok(false) => State::Past(direction),
            Err(_) => State::Failed,
        };
        if !self.is_on_entry() {
            self.path.clear();
        }
        moved
    }

    fn descend(&mut self, key: &[u8], is_included: bool, direction: Direction) -> Result<bool> {
        self.dive(key, direction)?;
        let wiring = self.wiring;
        let enters_gap = loop {
            let level = self.top();
            let node = Node::new(&level.page);
            let gap = match node.search_to_scan(key, direction == Direction::Forward) {
                Ok(index) if wiring.holds_entries(node.level()) && level.cells.contains(&index) => {
                    level.at = index;
                    if is_included {
                        return self.land(None);
                    }
                    level.at += usize::from(direction == Direction::Forward);
                    break true;
                }
                found => gap_for(found),
            };
            level.at = gap.clamp(level.cells.start, level.cells.end);
            if !self.enter_gap(direction)? {
                break false;
            }
        };
        self.key.clear();
        self.key.extend_from_slice(key);
        self.travel(direction, enters_gap, true)
    }

    /// Starts the path with as much of the way to `key` as a dive takes, and the page after that.
    #[inline(always)]
    fn dive(&mut self, key: &[u8], direction: Direction) -> Result<()> {
        let Self { pages, wiring, root, path, lead, .. } = self;
        let pass = |hop, page: Hit<'a>, gap| {
            let node = Node::new(&page);
            if node.level() == 1 {
                lead.advance(*pages, &node, gap, direction == Direction::Forward);
            }
            path.push(Level::whole(hop, page, gap));
        };
        match dive(*pages, wiring, root.id, key, pass) {
            Depth::Leaf(id, leaf) => self.path.push(Level::whole(Hop::down(id, 0), leaf, 0)),
            Depth::Short(hop) => self.enter(hop, direction)?,
        }
        Ok(())
    }

    /// Moves from the gap that the top level is at to the nearest entry, which must lie beyond the
    /// present key if `has_key`.
    fn travel(
        &mut self,
        direction: Direction,
        mut enters_gap: bool,
        has_key: bool,
    ) -> Result<bool> {
        while !self.path.is_empty() {
            if enters_gap && self.enter_gap(direction)? {
                continue;
            }
            let wiring = self.wiring;
            let level = self.top();
            let is_forward = direction == Direction::Forward;
            enters_gap = level.at != if is_forward { level.cells.end } else { level.cells.start };
            if !enters_gap {
                self.path.pop();
                continue;
            }
            level.at -= usize::from(!is_forward);
            if wiring.holds_entries(Node::new(&level.page).level()) {
                return self.land(has_key.then_some(direction));
            }
            level.at += usize::from(is_forward);
        }
        Ok(false)
    }

    /// Goes down the gap that the top level is at, if it leads anywhere.
    fn enter_gap(&mut self, direction: Direction) -> Result<bool> {
        let level = &self.path[self.path.len() - 1];
        let node = Node::new(&level.page);
        let Some(hop) = level.hop.onward(self.wiring, &node, level.at)? else { return Ok(false) };
        if node.level() == 1 && !hop.is_sideways {
            self.lead.advance(self.pages, &node, level.at, direction == Direction::Forward);
        }
        self.enter(hop, direction)?;
        Ok(true)
    }

    #[inline(always)]
    fn enter(&mut self, hop: Hop, direction: Direction) -> Result<()> {
        let page = hop.read(self.pages)?;
        let node = Node::new(&page);
        let cells =
            if hop.kind == Kind::Overflow { self.keys_of_leaf(&node) } else { 0..node.count() };
        // Each page must yield an entry beyond the last one, so a damaged tree cannot loop for ever.
        if cells.is_empty() && !self.path.is_empty() {
            return Err(damaged(hop.id, "it has no keys where its parent promises some"));
        }
        let at = if direction == Direction::Forward { cells.start } else { cells.end };
        self.path.push(Level { hop, page, cells, at });
        Ok(())
    }

    /// The cells of an overflow page that belong to the leaf on top of the path.
    fn keys_of_leaf(&self, overflow: &Node) -> Range<usize> {
        let mut levels = self.path.iter().rev().map(|level| (Node::new(&level.page), level.at));
        let (leaf, _) = levels.next().expect("an overflow page is entered from a leaf");
        let parent = levels.next().filter(|(parent, index)| *index < parent.count());
        overflow_keys(overflow, &leaf, parent.map(|(parent, index)| parent.key(index)).as_deref())
    }

    /// Takes the entry that the top level is at, which must be `beyond` the present key.
    fn land(&mut self, beyond: Option<Direction>) -> Result<bool> {
        let level = &self.path[self.path.len() - 1];
        let node = Node::new(&level.page);
        let (previous_len, value) = (self.key.len(), &mut self.value);
        self.key.extend_from_slice(node.prefix());
        let parts = node.append_suffix(level.at, false, &mut self.key);
        (*value, self.is_blob) = (parts.value, parts.is_blob);

        let (previous, key) = self.key.split_at(previous_len);
        let is_in_order = beyond.is_none_or(|direction| match direction {
            Direction::Forward => key > previous,
            Direction::Backward => key < previous,
        });
        self.key.drain(..previous_len);
        if !is_in_order {
            return Err(damaged(
                level.hop.id,
                "its keys are out of order with those of another page",
            ));
        }
        Ok(true)
    }

    fn top(&mut self) -> &mut Level<'a> {
        self.path.last_mut().expect("the path starts at the root")
    }
}
