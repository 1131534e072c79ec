//! Maelbrancke and Olivié, "Optimizing Jan Jannink's Implementation of B+-tree Deletion".
//!
//! A node that underflows reads one sibling, and only then: the right one, or the left for a last
//! child. If the sibling has keys to spare they are shifted; otherwise the two merge into the left.
//!
//! ```text
//!        [3 5]                   [5]
//!       /  |  \        ->       /   \
//!    [1] [3 4] [5 6]       [1 3 4] [5 6]
//! ```
//!
//! A delete thus visits at most `1 + 2(h - 1)` nodes. The paper's other change, that a leaf keeps
//! the ceiling of half its keys, is `bound=ceil`. With `repair=both` the left sibling is asked too
//! before anything merges.

use super::Repair;
use crate::edit::{Edit, Frame};
use crate::error::Result;

impl<'o> Edit<'o> {
    /// Repairs the underfull child at the parent's slot.
    pub(crate) fn ask_siblings(&mut self, parent: &mut Frame<'o>) -> Result<()> {
        let slot = parent.slot;
        let first = slot.min(parent.children() - 2);
        let mut window = self.gather(parent, first..first + 2, None)?;
        if self.has_keys_to_spare(&window) {
            return self.shift(parent, window);
        }
        if self.rules.policy.repair == Repair::Both && first == slot && slot > 0 {
            drop(window);
            let left = self.gather(parent, slot - 1..slot + 1, None)?;
            if self.has_keys_to_spare(&left) {
                return self.shift(parent, left);
            }
            drop(left);
            window = self.gather(parent, first..first + 2, None)?;
        }
        self.merge(parent, window)
    }
}
