//! Looking at a whole tree. One walk serves the checker, the statistics, outlines and salvage.

mod check;
mod outline;
mod salvage;
mod stats;
mod walk;

pub use outline::{Outline, OutlineGroup, OutlineNode};
pub use salvage::Salvaged;
pub use stats::{LevelStats, Stats};
pub(crate) use walk::{Subtree, Visitor, walk};
