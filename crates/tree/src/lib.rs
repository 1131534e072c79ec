//! The B-tree of latewood. This crate is internal: use `latewood` instead.
//!
//! A [`Tree`] maps byte strings to byte strings on the pages of a pager. What it does about a
//! full or an empty node is its [`Policy`]; every policy runs on the same nodes and the same code.
//!
//! Each module uses only those that come after it here.
//!
//! | module | job |
//! |---|---|
//! | `tree` | the interface |
//! | `spec` | a policy as text and as bytes |
//! | `upkeep` | many entries at once: range removal, repacking, settling, compression |
//! | `inspect` | the checker, statistics, outlines and salvage |
//! | `stream` | an insert whose value arrives in parts |
//! | `update` | one insert or remove: down to the leaf, and back up, asking the policy on the way |
//! | `policy` | the decisions, one file for each paper |
//! | `steps` | what a policy can have done: gather, store, slide, promote. They know no policy |
//! | `lookup`, `cursor`, `estimate` | reading |
//! | `copies`, `ahead`, `dive`, `route` | for readers: entries copied together, pages asked for early, the quick way down, the next page |
//! | `bulk_load` | a whole tree from sorted entries |
//! | `descriptor`, `finger`, `report` | a tree's root and totals, its last leaf changed, and what one operation did |
//! | `deal`, `run` | where to cut cells into pages, once they are taken off theirs |
//! | `value`, `blob`, `inline` | values, in pages of their own or in their nodes |
//! | `rules`, `node` | how much a page may hold, and its bytes |
//! | `error`, `codec` | what can go wrong; compressing bytes, and training a dictionary |

mod ahead;
mod blob;
mod bulk_load;
mod codec;
mod copies;
mod cursor;
mod deal;
mod descriptor;
mod dive;
mod error;
mod estimate;
mod finger;
mod inline;
mod inspect;
mod lookup;
mod node;
mod policy;
mod report;
mod route;
mod rules;
mod run;
mod spec;
mod steps;
mod stream;
mod tree;
mod update;
mod upkeep;
mod value;

pub use blob::{Blob, BlobReader, Chunk, SparsePages};
pub use bulk_load::{Builder, check_fill};
pub use codec::{Compression, Trained};
pub use copies::{Copied, Copies};
pub use cursor::Cursor;
pub use error::{Error, Result};
pub use inline::Inline;
pub use inspect::{LevelStats, Outline, OutlineGroup, OutlineNode, Salvaged, Stats};
pub use node::{PATCHER, SHORT_SCAN, max_key_len, validate};
pub use report::{Case, Report};
pub use rules::{MAX_VALUE_LEN, check_limits};
pub use spec::{Policy, PolicyError};
pub use stream::Stream;
pub use tree::Tree;
pub use update::Mode;
pub use update::bookmark::Bookmark;
pub use value::{Stored, Value};

use std::ops::Bound;

/// The two ends of a range of keys.
pub type KeyRange<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// A tree as a catalog stores it.
pub type Encoded = smallvec::SmallVec<[u8; 64]>;
