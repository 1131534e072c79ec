//! Tests of the tree on an in-memory pager.

mod bulk;
mod deletion;
mod dense;
mod dives;
mod fixture;
mod hysteresis;
mod layers;
mod lazy;
mod limits;
mod malformed_pages;
mod model;
mod overflow;
mod patches;
mod policies;
mod relaxed;
#[cfg(not(target_os = "wasi"))] // It has no threads.
mod threads;
