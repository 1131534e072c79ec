//! Jannink's B+-tree deletion, as Maelbrancke and Olivié describe it.
//!
//! Every delete finds both neighbours of each node on its path, cousins included, which is up to
//! `1 + 3(h - 1)` visits. A node that underflows takes keys from the fuller neighbour that can spare
//! some, and merges with a sibling only if neither can. A shift between cousins changes the
//! separator in their *anchor*, the nearest ancestor that they share.
//!
//! ```text
//!             [5]  <- anchor
//!           /     \
//!        [3]       [7]
//!       /   \     /   \
//!    [1]  [3 4] [ ]   [7]        the empty leaf takes 4 from its cousin
//! ```

use latewood_pager::PageId;

use super::Repair;
use crate::deal::Dealer;
use crate::edit::{Edit, Frame, Path, Posting, Window};
use crate::error::Result;
use crate::node::{Kind, Node};
use crate::report::Case;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

#[derive(Clone, Copy)]
struct Neighbour {
    side: Side,
    id: PageId,
    /// The depth of the anchor.
    anchor: usize,
    /// Its keys, then its bytes.
    load: (usize, usize),
    /// Its child on the side of the path.
    nearest_child: Option<PageId>,
}

/// For each node of a path, the neighbours of the child that the path goes on to.
#[derive(Default)]
pub(crate) struct Neighbours(Vec<[Option<Neighbour>; 2]>);

impl<'o> Edit<'o> {
    /// Finds the neighbours of a path that is held from the root.
    ///
    /// Each is latched exclusively for a moment. That waits out any thread still in it, and no
    /// other can follow, so what is learned here stays true.
    #[inline]
    pub(crate) fn visit_neighbours(&mut self, ancestors: &[Frame], is_wanted: bool) -> Result<()> {
        if !is_wanted || self.rules.policy.repair != Repair::Neighbours {
            return Ok(());
        }
        self.neighbours.0.clear();
        let mut above = [None; 2];
        for (depth, parent) in ancestors.iter().enumerate() {
            above = [
                self.find_neighbour(parent, depth, Side::Left, above[0])?,
                self.find_neighbour(parent, depth, Side::Right, above[1])?,
            ];
            self.neighbours.0.push(above);
        }
        Ok(())
    }

    fn find_neighbour(
        &self,
        parent: &Frame,
        depth: usize,
        side: Side,
        uncle: Option<Neighbour>,
    ) -> Result<Option<Neighbour>> {
        let slot = match side {
            Side::Left => parent.slot.checked_sub(1),
            Side::Right => Some(parent.slot + 1).filter(|&slot| slot < parent.children()),
        };
        let sibling = slot.map(|slot| (parent.child(slot), depth));
        let cousin = uncle.and_then(|uncle| Some((uncle.nearest_child?, uncle.anchor)));
        let Some((id, anchor)) = sibling.or(cousin) else { return Ok(None) };

        let page = self.latch(id, Kind::Node, Some(parent.level() - 1))?;
        let node = Node::new(&page);
        let nearest = if side == Side::Left { node.count() } else { 0 };
        let nearest_child = (!node.is_leaf()).then(|| node.child(nearest));
        Ok(Some(Neighbour { side, id, anchor, load: (node.count(), node.used()), nearest_child }))
    }

    /// Repairs the underfull child that the last of `path` is at.
    pub(crate) fn ask_neighbours(&mut self, path: &mut Path<'o>) -> Result<()> {
        let depth = path.len() - 1;
        self.visit_neighbours(path, self.neighbours.0.len() <= depth)?;
        let mut neighbours = self.neighbours.0[depth];
        neighbours.sort_by_key(|neighbour| neighbour.map(|neighbour| neighbour.load));
        for neighbour in neighbours.into_iter().rev().flatten() {
            if neighbour.anchor < depth {
                if self.shift_from_cousin(path, neighbour)? {
                    return Ok(());
                }
                continue;
            }
            let parent = &mut path[depth];
            let first = parent.slot - usize::from(neighbour.side == Side::Left);
            let window = self.gather(parent, first..first + 2, None)?;
            if self.has_keys_to_spare(&window) {
                return self.shift(parent, window);
            }
        }
        let parent = &mut path[depth];
        let first = parent.slot.min(parent.children() - 2);
        let window = self.gather(parent, first..first + 2, None)?;
        self.merge(parent, window)
    }

    /// Shifts keys from a cousin, if it has any to spare.
    fn shift_from_cousin(&mut self, path: &mut Path<'o>, cousin: Neighbour) -> Result<bool> {
        let parent = &path[path.len() - 1];
        let (own, level) = (parent.child(parent.slot), parent.level() - 1);
        let anchor = &mut path[cousin.anchor];
        let (ids, between) = match cousin.side {
            Side::Left => ([cousin.id, own], anchor.slot - 1),
            Side::Right => ([own, cousin.id], anchor.slot),
        };

        let mut window = Window::new(level, between..between + 2);
        for (index, id) in ids.into_iter().enumerate() {
            if index == 1 && self.rules.promotes(level) {
                anchor.copy_cell(between, &mut window.run);
            }
            window.pages.push(self.latch(id, Kind::Node, Some(level))?);
            self.append_node(&mut window, index, None)?;
        }
        let style = self.shift_style(cousin.side == Side::Right);
        let pieces = Dealer::new(&window.run, self.rules).deal(2, style);
        let Some(pieces) = pieces.filter(|_| self.has_keys_to_spare(&window)) else {
            return Ok(false);
        };
        if self.write_pieces(&mut window, &pieces, Posting::All)? {
            self.replace(anchor, between, window.run.separator(self.rules, pieces[0].end))?;
            self.report.note(Case::ShiftFromCousin);
        }
        Ok(true)
    }
}
