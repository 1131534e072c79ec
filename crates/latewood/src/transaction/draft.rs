//! What an optimistic transaction has read and written in one table.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Included};

use latewood_pager::{Mutex, ReadPages, Snapshot};
use latewood_tree::Mode;

use super::reads::Reads;
use super::{ConcurrentTransaction, FoundTable, KeyWrite};
use crate::{Error, Result, Schema};

/// A key's new value, or `None` if it is removed.
pub(crate) type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// What a write is charged beyond its bytes.
const WRITE_OVERHEAD: usize = 64;

pub(crate) struct Draft {
    pub name: String,
    pub schema: Schema,
    /// The table in the snapshot, if it was there.
    pub base: Option<FoundTable>,
    pub writes: Writes,
    /// How many entries the writes add.
    pub growth: i64,
    pub(super) reads: Mutex<Reads>,
}

impl Draft {
    pub(super) fn new(name: &str, base: Option<FoundTable>, requested: &Schema) -> Self {
        let schema = base.as_ref().map_or(requested, |table| &table.schema).clone();
        Self {
            name: name.into(),
            schema,
            base,
            writes: Writes::new(),
            growth: 0,
            reads: Mutex::default(),
        }
    }

    pub(super) fn mismatch(&self, requested: Schema) -> Error {
        let (stored, requested) = (self.schema.clone().into(), requested.into());
        Error::TypeMismatch { name: self.name.clone(), stored, requested }
    }

    pub(crate) fn note_read(&self, start: Bound<&[u8]>, end: Bound<&[u8]>) {
        self.reads.lock().add(start, end);
    }

    /// The snapshot's value for a key that the draft has not written.
    pub(crate) fn read_base<'a>(
        &'a self,
        pages: &'a Snapshot,
        key: &[u8],
    ) -> Result<Option<latewood_tree::Value<'a>>> {
        self.note_read(Included(key), Included(key));
        Ok(self.base.as_ref().map(|table| table.tree.get(pages, key)).transpose()?.flatten())
    }

    /// Returns whether the key was there.
    pub(crate) fn write(
        &mut self,
        txn: &ConcurrentTransaction,
        edit: KeyWrite<'_>,
    ) -> Result<bool> {
        let KeyWrite { key, value, mode, old } = edit;
        let pages = &txn.base.view.pages;
        if let Some(value) = value {
            latewood_tree::check_limits(pages.page_size(), key.len(), value.len())?;
        }
        let earlier = self.writes.get(key);
        let existed = match earlier {
            Some(written) => {
                old.zip(written.as_ref())
                    .into_iter()
                    .for_each(|(old, written)| old.clone_from(written));
                written.is_some()
            }
            None => match (self.read_base(pages, key)?, old) {
                (Some(found), Some(old)) => found.stored().read_into(pages, old).map(|()| true)?,
                (found, _) => found.is_some(),
            },
        };
        if if value.is_some() { existed && mode == Mode::IfAbsent } else { !existed } {
            return Ok(existed);
        }
        let size = |value: Option<&[u8]>| WRITE_OVERHEAD + key.len() + value.map_or(0, <[u8]>::len);
        txn.charge(size(value), earlier.map_or(0, |earlier| size(earlier.as_deref())))?;
        self.writes.insert(key.to_vec(), value.map(<[u8]>::to_vec));
        self.growth += i64::from(value.is_some()) - i64::from(existed);
        Ok(existed)
    }
}
