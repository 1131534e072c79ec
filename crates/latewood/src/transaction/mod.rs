//! The three kinds of transaction.

mod concurrent;
mod conflicts;
mod draft;
mod found;
mod lending;
mod read;
mod readable;
mod reads;
mod savepoint;
mod tables;
mod unfinished;
mod write;
mod written;

pub use self::concurrent::ConcurrentTransaction;
pub(crate) use self::conflicts::Conflicts;
pub(crate) use self::draft::{Draft, Writes};
pub(crate) use self::found::FoundTable;
pub(crate) use self::lending::Access;
pub use self::read::ReadTransaction;
pub(crate) use self::read::View;
pub use self::readable::ReadableTransaction;
pub use self::savepoint::Savepoint;
pub(crate) use self::unfinished::{Poison, Unfinished};
pub use self::write::WriteTransaction;
pub(crate) use self::write::{KeyWrite, OpenTable};
