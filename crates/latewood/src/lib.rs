//! An embedded, single-file, transactional B-tree index engine.

pub mod types;

pub use types::{Desc, Key, KeyPrefix, KeyRange, Value};
