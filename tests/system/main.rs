//! Tests of latewood as a whole, through its public interface.

mod api;
mod attachments;
mod checking;
mod compression;
mod crashes;
mod damaged_files;
mod early_spills;
mod edges;
mod encryption;
mod failures;
mod foreign_locks;
mod forks;
mod full_disk;
mod fuzzing;
#[cfg(not(target_os = "wasi"))] // There a panic cannot be caught.
mod half_calls;
#[cfg(not(target_os = "wasi"))] // It has no threads.
mod helping;
mod isolation;
mod killed;
mod large_values;
mod light_pages;
mod log;
mod mapped;
mod memory;
mod model;
mod names;
#[cfg(not(target_os = "wasi"))] // It has no threads to count.
mod no_threads;
mod opening;
mod patches;
mod permissions;
mod platforms;
mod processes;
#[cfg(not(target_os = "wasi"))] // It has no threads.
mod promised_room;
mod read_ahead;
mod readers;
mod salvage;
mod small;
mod space;
#[cfg(not(target_os = "wasi"))] // It has no threads.
mod stalling;
mod stored;
mod superblocks;
#[cfg(not(target_os = "wasi"))] // It has no threads.
mod threads;
mod transfers;
mod upkeep;
#[cfg(target_os = "wasi")]
#[path = "../harness/wasi.rs"]
mod wasi;
