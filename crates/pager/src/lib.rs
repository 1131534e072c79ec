//! The pager of latewood. This crate is internal and changes without notice: use `latewood`.
//!
//! The pager offers numbered pages that are changed in place, and makes that safe underneath:
//! a page has a version for each snapshot that needs one, and a version reaches the file in a
//! fresh *slot*, never over its predecessor. It knows nothing of keys.
//!
//! Its modules are layers, declared below from the bottom up. Each uses only those before it.
//!
//! docs/architecture.md has a diagram, a glossary, and the invariants that comments cite by number.
//!
//! Locks are taken in this order: a follower's view, the writers' gate, page latches, the handover
//! between writers, the last checkpoint, a transaction's changes, the commit queue, a thread's lease, the
//! visible commit, the log, a shard of versions, the spill gate, the page table's radix, the free map, the
//! file's length. No lock is taken while any other than these is held.

// Numbers, errors, and what the machine offers.
mod ids;

mod error;

mod platform;

mod sync;

mod counters;

mod crypto;

// Bytes: where they live, what they mean, and who else reads them.
mod storage;

mod format;

mod trail;

mod weight;

mod settings;

mod messages;

mod page_file;

// Slots of the file, and frames of memory.
mod space;

mod log;

mod pool;

// Versions of pages, and the transactions that see and make them.
mod cache;

mod transaction;

// Making a transaction last.
mod checkpoint;

mod commit;

mod upkeep;

mod open;

pub use cache::{Hit, MOST_AHEAD_OF_LOOKUPS, Memo, PageRef};
pub use commit::{Durability, Excerpt, WhenDurable};
pub use counters::{Counter, Counts};
pub use crypto::{Binding, Cipher, Envelope, SEAL_LEN, Secret};
pub use error::{Error, Place, Result};
pub use format::{Feature, Format, LEAST_ENCRYPTED_PAGE_SIZE};
pub use ids::{PageId, Seq};
pub use log::Record;
pub use open::{FileStats, Follower, Pager, Remains, create_if_missing};
pub use platform::{Process, RangeLocks, prefetch, prefetch_item};
pub use pool::{Source, Spare, prefetch_rest};
pub use settings::{Patcher, Settings, Validator};
pub use storage::{Creation, FileStorage, Medium, MemoryStorage, Storage};
pub use sync::{Mutex, Padded, PanicWatch, Striped};
pub use trail::Trace;
pub use transaction::{Operation, PageMut, ReadPages, Snapshot, Transaction, Writers};
