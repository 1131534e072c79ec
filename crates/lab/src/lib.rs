//! The experiments of five B-tree papers, rerun on the engine's own pages.
//!
//! Every count is a difference of the pager's counters, or comes from the tree's report of one
//! operation. Workloads are seeded, so only what depends on the timing of threads varies by run.
//!
//! | module | job |
//! |---|---|
//! | `specimen`, `workload` | a tree that says what each operation cost, and keys to give it |
//! | [`experiments`] | one file for each paper, and those that compare the policies |
//! | `table`, `plot`, [`manual`] | showing the figures, and putting them into `docs/` |

pub mod experiments;
pub mod manual;
mod plot;
mod specimen;
mod table;
mod workload;
