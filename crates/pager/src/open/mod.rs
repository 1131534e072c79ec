//! Open databases, as the library holds them: a [`Pager`] to write, or a [`Follower`] to read only.

mod create;
mod follower;
mod old_readers;
mod pager;
mod recover;
mod stats;
#[cfg(test)]
mod tests;
mod unlock;

pub use self::create::create_if_missing;
pub use self::follower::{Follower, Remains};
pub use self::pager::Pager;
pub use self::stats::FileStats;
