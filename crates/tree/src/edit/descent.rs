//! Going down to a key: shared latches above the plan's top level, exclusive ones from there on.

use latewood_pager::PageId;
use smallvec::SmallVec;

use super::{Edit, Frame};
use crate::error::{Result, damaged};
use crate::lookup::{Hop, stray_link};
use crate::node::{Kind, Node};
use crate::policy::{Full, Parent, Policy, Repair};
use crate::rules::PREFIX_LOSS;

/// The nodes that an edit holds exclusively, each the parent of the next.
pub(crate) type Path<'o> = SmallVec<[Frame<'o>; 4]>;

/// How many separators one repair below can add to a node or take from it, apart from those of a
/// window: the pages of three siblings, a pair and a promoted key, each cut again for its prefix.
const REPAIR_REACH: usize = 8;
const ROOT_LEVEL: u8 = u8::MAX;

/// How much an attempt latches, and what it may then do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// The highest level that is latched exclusively.
    top: u8,
    /// Whether nodes may underflow. Such an attempt holds every ancestor that a merge could reach,
    /// and so splits eagerly too.
    pub(crate) may_shrink: bool,
    /// Whether flagged nodes are cleaned up, or full ones split, on the way down.
    prepares: bool,
    is_removal: bool,
}

impl Plan {
    pub(crate) const WHOLE_PATH: Plan =
        Plan { top: ROOT_LEVEL, may_shrink: true, prepares: false, is_removal: false };
    /// Only prepares the nodes on the way to a key.
    pub(crate) const PREPARE: Plan = Plan { may_shrink: false, prepares: true, ..Plan::WHOLE_PATH };

    #[inline]
    pub(super) fn first(policy: &Policy, is_removal: bool) -> Plan {
        let prepares =
            policy.parent != Parent::Eager && !is_removal || policy.cleans_up_on_removal();
        let plan = Plan { top: 0, may_shrink: false, prepares, is_removal };
        if is_removal && policy.repair == Repair::Neighbours {
            plan.shrinking(policy)
        } else {
            plan
        }
    }

    pub(super) fn reaching(self, level: u8) -> Plan {
        Plan { top: self.top.max(level), ..self }
    }

    pub(super) fn shrinking(self, policy: &Policy) -> Plan {
        let top = if holds_whole_path(policy) { ROOT_LEVEL } else { 1 };
        Plan { top, may_shrink: true, prepares: false, ..self }
    }
}

/// A cousin may hang from the root, and a group may post any number of keys.
fn holds_whole_path(policy: &Policy) -> bool {
    policy.repair == Repair::Neighbours || policy.spills()
}

pub(super) enum Arrival {
    /// The path ends at the key's leaf, where the key is or would be here.
    Leaf(Result<usize, usize>),
    /// The key is an entry of `path[depth]`. For a removal the path goes on to its predecessor.
    Interior {
        depth: usize,
        index: usize,
    },
    Retry(Plan),
}

impl<'o> Edit<'o> {
    /// Latches the way to `key` into `path`, and lets go of what the plan shows to be out of reach.
    #[inline]
    pub(super) fn descend(&mut self, key: &[u8], path: &mut Path<'o>) -> Result<Arrival> {
        if let Some(plan) = self.approach(key, path)? {
            return Ok(Arrival::Retry(plan));
        }
        let mut entry = None;
        loop {
            self.note_levels_held(path.len());
            if self.needs_preparing(&path[path.len() - 1].node()) {
                let (frame, ancestors) = path.split_last().expect("a path is never empty");
                match self.plan_to_split(frame, ancestors.last()) {
                    Some(plan) => return Ok(Arrival::Retry(plan)),
                    None => self.prepare(path)?,
                }
            }
            let depth = path.len() - 1;
            let frame = &mut path[depth];
            let found = self.search(frame, key)?;
            if frame.node().is_leaf() {
                self.visit_neighbours(&path[..depth], self.plan.is_removal)?;
                let interior = entry.map(|(depth, index)| Arrival::Interior { depth, index });
                return Ok(interior.unwrap_or(Arrival::Leaf(found)));
            }

            let hit = found.ok().filter(|_| self.rules.policy.is_classic());
            frame.slot = hit.unwrap_or(frame.slot);
            if hit.is_some() && !self.plan.may_shrink {
                return Ok(Arrival::Retry(self.plan_for_interior(frame.level())));
            }
            if entry.is_none() {
                if self.is_safe(frame) {
                    path.drain(..depth);
                } else if depth == 0 && frame.id() != self.tree.root {
                    return Ok(Arrival::Retry(self.plan.reaching(ROOT_LEVEL)));
                }
                entry = hit.map(|index| (path.len() - 1, index));
            }
            if let Some((depth, index)) = entry.filter(|_| !self.plan.is_removal) {
                return Ok(Arrival::Interior { depth, index });
            }
            self.push_child(path)?;
        }
    }

    /// Couples shared latches down to the plan's top level, and latches the node there exclusively.
    #[inline]
    fn approach(&mut self, key: &[u8], path: &mut Path<'o>) -> Result<Option<Plan>> {
        let policy = &self.rules.policy;
        let mut hop = Hop::root(self.tree.root);
        let mut above = None;
        while hop.level.map_or(self.plan.top < ROOT_LEVEL, |level| level > self.plan.top) {
            let page = hop.read(self.op)?;
            let node = Node::new(&page);
            if node.level() <= self.plan.top {
                // Only the root's level is not known beforehand. It may grow before we have it again.
                break;
            }
            if self.needs_preparing(&node) {
                return Ok(Some(self.plan.reaching(node.level().saturating_add(1))));
            }
            let gap = match node.search(key) {
                Ok(_) if policy.is_classic() => {
                    return Ok(Some(self.plan_for_interior(node.level())));
                }
                Ok(index) => index + 1,
                Err(index) => index,
            };
            if node.flag() == Some(gap) && node.level() - 1 <= self.plan.top {
                // Whoever changes a pair may dissolve it, which changes its parent.
                return Ok(Some(self.plan.shrinking(policy).reaching(node.level())));
            }
            hop = hop.onward(policy, &node, gap)?.expect("every gap of an interior node leads on");
            above = Some(page);
        }
        path.push(self.latch_node(hop.id, hop.level, false)?);
        drop(above);
        Ok(None)
    }

    fn plan_for_interior(&self, level: u8) -> Plan {
        self.plan.shrinking(&self.rules.policy).reaching(level)
    }

    /// Holds every node from the root down to `level` on the way to `key`. An entry equal to the
    /// key is passed on its right.
    pub(crate) fn hold_path(&mut self, key: &[u8], level: u8) -> Result<Path<'o>> {
        let mut path = Path::new();
        path.push(self.latch_node(self.tree.root, None, false)?);
        loop {
            let frame = path.last_mut().expect("a path is never empty");
            let found = self.search(frame, key)?;
            if found.is_ok() && frame.slot > frame.len() && !frame.node().is_leaf() {
                self.cross_link(frame)?;
                frame.slot = 0;
            }
            if frame.level() <= level {
                return Ok(path);
            }
            self.push_child(&mut path)?;
        }
    }

    /// Cleans up or splits whatever needs it on the way to `key`, and changes nothing else.
    pub(crate) fn prepare_path(&mut self, key: &[u8]) -> Result<()> {
        self.plan = Plan::PREPARE;
        // A retry here only says that a pair had no room; the next call finds its flag.
        self.descend(key, &mut Path::new()).map(drop)
    }

    /// Searches a node and sets its slot. Running off the end of a pair's left page moves the
    /// frame to the right one.
    #[inline]
    fn search(&self, frame: &mut Frame<'o>, key: &[u8]) -> Result<Result<usize, usize>> {
        let mut found = frame.node().search(key);
        if frame.is_half {
            let node = frame.node();
            let is_separator = !self.rules.policy.holds_entries(node.level());
            let gap = found.map_or_else(|gap| gap, |index| index + usize::from(is_separator));
            if gap == node.count() && node.link().is_some() {
                self.cross_link(frame)?;
                found = frame.node().search(key);
            }
        }
        frame.slot = found.map_or_else(|gap| gap, |index| index + 1);
        Ok(found)
    }

    fn cross_link(&self, frame: &mut Frame<'o>) -> Result<()> {
        let link = frame.node().link().ok_or_else(|| stray_link(frame.id()))?;
        *frame = Frame { is_half: true, ..self.latch_node(link, Some(frame.level()), false)? };
        Ok(())
    }

    #[inline]
    fn push_child(&self, path: &mut Path<'o>) -> Result<()> {
        let child = self.latch_child(&path[path.len() - 1], path[path.len() - 1].slot)?;
        path.push(child);
        Ok(())
    }

    #[inline]
    pub(crate) fn latch_child(&self, parent: &Frame, slot: usize) -> Result<Frame<'o>> {
        let is_pair = parent.flag() == Some(slot);
        self.latch_node(parent.child(slot), Some(parent.level() - 1), is_pair)
    }

    /// Latches a node, which is the left page of a pair exactly if `is_pair`.
    #[inline]
    pub(crate) fn latch_node(
        &self,
        id: PageId,
        level: Option<u8>,
        is_pair: bool,
    ) -> Result<Frame<'o>> {
        let frame = Frame::new(self.latch(id, Kind::Node, level)?);
        let (policy, node) = (&self.rules.policy, frame.node());
        let has_middle = is_pair && self.rules.promotes(node.level());
        let may_spill = policy.spills() && node.is_leaf();
        if is_pair && !policy.makes_pairs() || node.link().is_some() != is_pair && !may_spill {
            return Err(stray_link(id));
        }
        if node.flag().is_some_and(|slot| !policy.makes_pairs() || is_pair && slot == node.count())
        {
            return Err(damaged(id, "it has a flag where none belongs"));
        }
        if node.count() == 0 && level.is_some() {
            return Err(damaged(id, "it has no keys, and is not the root"));
        }
        Ok(Frame { is_half: is_pair, has_middle, ..frame })
    }

    #[inline]
    fn needs_preparing(&self, node: &Node) -> bool {
        self.plan.prepares
            && match self.rules.policy.parent {
                Parent::TopDown => self.lacks_room_for_any_key(node),
                _ => node.flag().is_some(),
            }
    }

    fn prepare(&mut self, path: &mut Path<'o>) -> Result<()> {
        match self.rules.policy.parent {
            Parent::TopDown => self.presplit(path),
            _ => self.clean_up(path),
        }
    }

    /// The plan that it takes to split `frame`, unless the present one will do.
    pub(super) fn plan_to_split(&self, frame: &Frame, parent: Option<&Frame>) -> Option<Plan> {
        let Some(parent) = parent else {
            let is_root = frame.id() == self.tree.root;
            return (!is_root).then(|| self.plan.reaching(frame.level().saturating_add(1)));
        };
        let can_post = self.plan.may_shrink
            || match self.rules.policy.parent {
                Parent::Eager => true,
                Parent::TopDown => !self.lacks_room_for_any_key(&parent.node()),
                // A pair is never flagged, so it must have room. The next attempt cleans it up.
                _ => parent.flag().is_none() && (!parent.is_half || self.can_gain(parent, 1)),
            };
        (!can_post).then(|| self.plan.reaching(ROOT_LEVEL))
    }

    /// Whether nothing that this attempt does below a node can change the node's parent.
    fn is_safe(&self, frame: &Frame) -> bool {
        let policy = &self.rules.policy;
        let counts_only = self.tree.counts_only();
        let reach = REPAIR_REACH + if policy.full == Full::Share { policy.window() } else { 0 };
        if !self.plan.may_shrink {
            // One new cell always fits two pages, so a plain split posts exactly one key.
            let gains = if counts_only || policy.full == Full::Split { 1 } else { reach };
            return policy.parent != Parent::Eager
                || policy.spills()
                || self.can_gain(frame, gains);
        }
        if frame.is_half || holds_whole_path(policy) {
            return false;
        }
        if !counts_only {
            return self.can_lose(frame, reach) && self.can_gain(frame, reach);
        }
        let may_gain = !self.plan.is_removal || policy.full == Full::Share && policy.makes_pairs();
        self.can_lose(frame, 1) && (!may_gain || self.can_gain(frame, 2))
    }

    /// Whether a node has room for this many of the largest separators so far, near its slot.
    fn can_gain(&self, frame: &Frame, cells: usize) -> bool {
        let node = frame.node();
        // Only a new first or last key can shorten the prefix.
        let is_near_end = frame.slot < cells || frame.slot + cells > node.count();
        let regrowth = if is_near_end { node.count() * (node.prefix().len() + 1) } else { 0 };
        let bytes = node.used() + regrowth + cells * self.tree.largest_cell(node.level());
        frame.len() + cells <= self.rules.max_keys
            && (self.tree.counts_only() || bytes + PREFIX_LOSS <= self.rules.space)
    }

    fn can_lose(&self, frame: &Frame, cells: usize) -> bool {
        let lost_bytes = cells * self.tree.largest_cell(frame.level());
        let bytes = frame.node().used().saturating_sub(lost_bytes);
        !self.rules.minimum(frame.level()).is_missed_by(frame.len().saturating_sub(cells), bytes)
    }
}

/// The least key that lies beyond the child which the last of `ancestors` is at. It must be above
/// `key`, so that a walk from fence to fence ends even in a damaged tree.
pub(crate) fn fence_after(ancestors: &[Frame], key: &[u8]) -> Result<Option<Vec<u8>>> {
    for frame in ancestors.iter().rev() {
        match frame.key_after(frame.slot) {
            Some(fence) if fence.as_slice() > key => return Ok(Some(fence)),
            Some(_) => return Err(damaged(frame.id(), "its keys are out of order")),
            None => {}
        }
    }
    Ok(None)
}
