//! What the library chooses for a pager.

use crate::format::{Format, Geometry};
use crate::platform::HAS_THREADS;
use crate::{Result, Trace};

/// Says whether a page that came from the file is well formed, and if not, why.
pub type Validator = fn(&[u8]) -> Result<(), &'static str>;

/// How the tree describes a page by what has changed since an earlier state of it, its *base*.
#[derive(Clone, Copy, Debug)]
pub struct Patcher {
    /// Writes to `patch` how the valid `page` differs from `base`, which may be any bytes, unless that
    /// takes more than `limit` bytes.
    pub make: fn(base: &[u8], page: &[u8], limit: usize, patch: &mut Vec<u8>) -> bool,
    /// As `make` without the base, given the `old` patch, which may be any bytes or none, and the `traces` of
    /// every change between the page that it gave and `page`.
    pub amend: AmendPatch,
    /// Turns the base in `page` into what `patch` says. Both may be any bytes, and so may the result.
    pub apply: fn(page: &mut [u8], patch: &[u8]) -> Result<(), &'static str>,
}

type AmendPatch = fn(
    old: Option<&[u8]>,
    traces: &[Trace],
    page: &[u8],
    limit: usize,
    patch: &mut Vec<u8>,
) -> bool;

/// The settings of one opening. Only the page size and the format are stored in the file.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The page size of a new file; an existing file keeps its own.
    pub page_size: usize,
    /// The format of a new file; an existing file keeps its own.
    pub format: Format,
    /// The budget of the buffer pool.
    pub cache_bytes: usize,
    /// A checkpoint is due when the log has grown by this much. `None` follows the size of the data.
    pub log_bytes: Option<u64>,
    /// A checkpoint is due when changed pages take this much. `None` follows the file's size.
    pub dirty_bytes: Option<u64>,
    /// Whether a due checkpoint runs on a thread of its own, or in the commit that made it due. If false,
    /// no thread is started for anything.
    pub background_checkpoints: bool,
    /// Checks each page that comes from the file.
    pub validator: Validator,
    /// Without one, pages are written whole.
    pub patcher: Option<Patcher>,
}

impl Settings {
    /// The defaults.
    pub fn new(validator: Validator) -> Self {
        Self {
            page_size: 4096,
            format: Format::Two,
            cache_bytes: 256 << 20,
            log_bytes: None,
            dirty_bytes: None,
            background_checkpoints: HAS_THREADS,
            validator,
            patcher: None,
        }
    }

    /// Refuses settings that no file could be made with.
    pub fn validate(&self) -> Result<()> {
        Geometry::new(self.page_size, self.format).map(drop)
    }

    /// The memory for leaves of the page table, beside the pool. It covers a file of 32 times the cache.
    pub(crate) fn page_table_bytes(&self) -> usize {
        self.cache_bytes / 8
    }

    /// The memory for changed pages that have left the pool, as patches.
    pub(crate) fn kept_patch_bytes(&self) -> usize {
        (self.cache_bytes / 4).max(64 << 10)
    }

    /// How much of the log a follower replays in one transaction, if the records allow. A few bytes of it can
    /// change a page.
    pub(crate) fn replay_bytes(&self) -> usize {
        self.cache_bytes / 64
    }

    /// The most that the log grows between checkpoints, however large the data.
    pub fn most_log_bytes(&self) -> u64 {
        self.log_bytes.unwrap_or(16 << 20)
    }

    /// Each synced commit takes a block of the log, so at the least 192 of them share a checkpoint.
    pub(crate) fn log_cap(&self, data_bytes: u64) -> u64 {
        self.log_bytes.unwrap_or_else(|| data_bytes.clamp(768 << 10, self.most_log_bytes()))
    }

    /// The file keeps room for the changed pages, so this sets the size of one that is in use. Patch blocks
    /// come on top.
    pub(crate) fn dirty_cap(&self, data_bytes: u64) -> u64 {
        self.dirty_bytes.unwrap_or((data_bytes / 7).max(8 << 20))
    }
}
