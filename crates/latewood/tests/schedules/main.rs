//! The library's own code, under thread schedules that a seed chooses.
//!
//! ```text
//! RUSTFLAGS="--cfg shuttle" cargo test -p latewood --test schedules --target-dir target/schedules
//! ```
//!
//! `LATEWOOD_SEED` replays one run, and `LATEWOOD_EFFORT` multiplies their number. A deadlock or a
//! lost wake-up fails a run. Weak memory orderings are not explored.
#![cfg(shuttle)]

mod commits;
mod disk;
mod explorer;
mod latches;
mod ledger;
mod optimistic;
mod processes;
mod versions;
