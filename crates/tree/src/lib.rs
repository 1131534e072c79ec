//! The B-tree of latewood. This crate is internal: use `latewood` instead.
//!
//! A [`Tree`] maps byte strings to byte strings on the pages of a pager. What it does about a
//! full or an empty node is its [`Policy`]; every policy runs on the same nodes and the same code.
//!
//! | module | job |
//! |---|---|
//! | `node`, `blob` | the bytes of a page |
//! | `lookup`, `cursor`, `estimate` | reading |
//! | `run`, `deal` | cells taken off their pages, and where to cut them into pages again |
//! | `edit` | latching, and the restructuring steps that the policies share |
//! | `policy` | the decisions, one file for each paper |
//! | `build`, `bulk` | whole trees and ranges at once |
//! | `inspect` | the checker, statistics, outlines and salvage |

mod blob;
mod build;
mod bulk;
mod cursor;
mod deal;
mod edit;
mod error;
mod estimate;
mod inspect;
mod lookup;
mod node;
mod policy;
mod report;
mod rules;
mod run;
mod tree;
mod value;

pub use blob::Blob;
pub use build::Builder;
pub use cursor::Cursor;
pub use error::{Error, Result};
pub use inspect::{LevelStats, Outline, OutlineGroup, OutlineNode, Salvaged, Stats};
pub use node::validate;
pub use policy::{Policy, PolicyError};
pub use report::{Case, Report};
pub use rules::{MAX_VALUE_LEN, check_limits, max_key_len};
pub use tree::{Mode, Tree};
pub use value::{Inline, Stored, Value};

use std::ops::Bound;

/// The two ends of a range of keys.
pub type KeyRange<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);
