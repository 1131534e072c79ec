//! What a database is opened on.

use std::any::Any;
use std::sync::Arc;

use super::overlay::Overlay;
use super::{FileStorage, Mapping, MemoryStorage, Storage};

/// Storage, and what the pager may assume of it beyond the trait.
#[derive(Clone)]
pub struct Medium {
    storage: Arc<dyn Storage>,
    kind: Kind,
    mapping: Option<Arc<Mapping>>,
}

#[derive(Clone)]
enum Kind {
    File(Arc<FileStorage>),
    Memory,
    Unknown,
}

impl Medium {
    /// Any storage. A plain file and plain memory are known for what they are.
    pub fn new(storage: impl Storage) -> Self {
        let storage = Arc::new(storage);
        let kind = match (Arc::clone(&storage) as Arc<dyn Any + Send + Sync>).downcast() {
            Ok(file) => Kind::File(file),
            Err(other) if other.is::<MemoryStorage>() => Kind::Memory,
            Err(_) => Kind::Unknown,
        };
        Self { storage, kind, mapping: None }
    }

    /// Lets snapshots read pages in place, where this is a file that can be mapped.
    ///
    /// # Safety
    ///
    /// Nothing but latewood may change or truncate the file while it is open.
    #[allow(unsafe_code, reason = "the caller vouches for what a map cannot check")]
    pub unsafe fn mapped(self) -> Self {
        let Kind::File(file) = &self.kind else { return self };
        Self { mapping: Mapping::of(file).map(Arc::new), ..self }
    }

    /// The file that this is or wraps.
    pub fn file(&self) -> Option<&FileStorage> {
        self.storage.underlying_file()
    }

    pub(crate) fn storage(&self) -> &Arc<dyn Storage> {
        &self.storage
    }

    pub(crate) fn mapping(&self) -> Option<Arc<Mapping>> {
        self.mapping.clone()
    }

    /// Whether a forked child has bytes of its own, and so may go on using them.
    pub(crate) fn is_copied_by_fork(&self) -> bool {
        matches!(self.kind, Kind::Memory)
    }

    /// Whether bytes that were never written read as zeros. The trait does not ask that.
    pub(crate) fn grows_with_zeros(&self) -> bool {
        !matches!(self.kind, Kind::Unknown)
    }

    /// The same bytes up to `boundary`, and from there on a scratch file or memory of its own.
    pub(crate) fn overlaid_from(&self, boundary: u64) -> Self {
        let kind = if self.is_copied_by_fork() { Kind::Memory } else { Kind::Unknown };
        Self {
            storage: Arc::new(Overlay::new(Arc::clone(&self.storage), boundary)),
            kind,
            mapping: None,
        }
    }
}
