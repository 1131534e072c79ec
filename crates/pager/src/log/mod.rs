//! The log: opaque records, one for each small commit, in extents of the database file.
//!
//! A record is cut into *fragments*, none of which crosses a 4 KiB block. Every fragment can be verified
//! alone, names its predecessor's checksum and the next extent, and says how far the log had been
//! synced when it was written.
//!
//! ```text
//!  extent                                        next extent
//! ┌────────────┬────────────┬────────────┐      ┌────────────┬──
//! │ a  b  ···· │ c1         │ c2  d ···· │ ───► │ e          │
//! └────────────┴────────────┴────────────┘      └────────────┴──
//!       └ sealed by a sync   └ record c takes two fragments
//! ```
//!
//! A large value would be written twice: here, and in its pages. So a commit may write those pages itself, and
//! log an *abridged* record that names them as *attachments*. The log holds their slots as it does its extents.

mod attachments;
mod reader;
mod writer;

pub use self::reader::Record;
pub(crate) use self::reader::{Lookahead, Tail, is_still_logged, is_unchanged, read_tail};
pub(crate) use self::writer::{Log, Loggable};
