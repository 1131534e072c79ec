//! Everything that differs between operating systems and processors.
//!
//! `unix`, `windows` and `wasi` each offer the names that are taken from `system` below. What only
//! some systems can do is in [`Extras`].
#![allow(unsafe_code, reason = "system calls and processor intrinsics")]

mod extras;
mod locks;
mod names;
mod prefetch;
mod process;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
#[cfg_attr(target_os = "wasi", path = "wasi.rs")]
mod system;

pub(crate) use self::extras::Extras;
pub use self::locks::RangeLocks;
pub(crate) use self::locks::Role;
pub(crate) use self::names::temporary_directory;
pub(crate) use self::prefetch::prefetch_span;
pub use self::prefetch::{prefetch, prefetch_item};
pub(crate) use self::process::Owner;
pub use self::process::Process;
pub(crate) use self::system::{
    Handle, Region, System, copy_permissions, create_copy, create_scratch, has_name, name_copy,
    sync_directory_of,
};

pub(crate) const HUGE_PAGE: usize = 2 << 20;

pub(crate) const HAS_THREADS: bool =
    cfg!(any(not(target_family = "wasm"), target_feature = "atomics"));

/// Whether a map can reach beyond the end of its file, and there are addresses to spare for that.
pub(crate) const CAN_MAP_FILES: bool = cfg!(all(unix, target_pointer_width = "64"));
