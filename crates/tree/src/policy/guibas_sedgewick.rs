//! Guibas and Sedgewick, "A Dichromatic Framework for Balanced Trees": splitting on the way down.
//!
//! An insert splits every full interior node that it meets, so the parent of whatever splits next
//! always has room, and only two levels are ever held.
//!
//! ```text
//!      [8]                 [4 8]
//!     /   \       ->      /  |  \
//!  [2 4 6] ..           [2] [6]  ..        before the insert goes any further
//! ```
//!
//! The size of the key that will come up is not known yet, so a node counts as full once the
//! largest key that the page size allows would not fit. For the same reason interior nodes have no
//! prefix here. Keller and Wiederhold's objection to the method is the fanout that this costs.

use super::{Parent, Policy};
use crate::edit::{Edit, Path};
use crate::error::Result;
use crate::node::Node;
use crate::report::Case;

impl Policy {
    /// The fewest keys of an interior node before hysteresis. A node that splits when it is only
    /// full has one key less to hand out than one that has overflowed.
    pub(crate) fn interior_bound(&self, max_keys: usize) -> usize {
        (max_keys - usize::from(self.parent == Parent::TopDown)) / 2
    }
}

impl<'o> Edit<'o> {
    pub(crate) fn lacks_room_for_any_key(&self, node: &Node) -> bool {
        let rules = self.rules;
        !node.is_leaf()
            && (node.count() >= rules.max_keys || node.used() + rules.max_separator() > rules.space)
    }

    /// Splits the last node of `path`, which then ends at its parent.
    pub(crate) fn presplit(&mut self, path: &mut Path<'o>) -> Result<()> {
        self.report.note(Case::Presplit);
        if path.len() == 1 {
            let child = self.push_down(&mut path[0])?;
            path.push(child);
        }
        path.pop();
        self.split(path.last_mut().expect("a full node has its parent held"), None)
    }
}
