//! What an optimistic transaction has read and written in one table.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use latewood_pager::{Mutex, ReadPages, Snapshot};
use latewood_tree::Mode;

use super::{ConcurrentTransaction, Edit};
use crate::catalog::StoredTable;
use crate::{Result, Schema};

/// A key's new value, or `None` if it is removed.
pub(crate) type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// What a write is charged beyond its bytes.
const WRITE_OVERHEAD: usize = 64;

pub(crate) struct Draft {
    pub name: String,
    pub schema: Schema,
    /// The table in the snapshot, if it was there.
    pub base: Option<Arc<StoredTable>>,
    pub writes: Writes,
    /// How many entries the writes add.
    pub growth: i64,
    pub(super) reads: Mutex<Reads>,
}

impl Draft {
    pub(super) fn new(name: &str, base: Option<Arc<StoredTable>>, requested: &Schema) -> Self {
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

    /// Moves the draft out of a handle that is being dropped.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new("", None, &Schema::table("", "")))
    }

    pub(crate) fn note_read(&self, start: Bound<&[u8]>, end: Bound<&[u8]>) {
        self.reads.lock().add(start, end);
    }

    /// The snapshot's value for a key that the draft has not written.
    pub(crate) fn read_base<'a>(
        &self,
        pages: &'a Snapshot,
        key: &[u8],
    ) -> Result<Option<latewood_tree::Value<'a>>> {
        self.note_read(Included(key), Included(key));
        Ok(self.base.as_ref().map(|table| table.tree.get(pages, key)).transpose()?.flatten())
    }

    /// Returns whether the key was there.
    pub(crate) fn write(&mut self, txn: &ConcurrentTransaction, edit: Edit<'_>) -> Result<bool> {
        let Edit { key, value, mode, old } = edit;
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

/// The keys from `start` up to `end`, or all the rest.
struct Span {
    start: Vec<u8>,
    end: Option<Vec<u8>>,
}

impl Span {
    /// Takes in a span that starts within this one or right after it; otherwise returns false.
    fn absorb(&mut self, next: &mut Self) -> bool {
        let touches =
            self.start <= next.start && self.end.as_ref().is_none_or(|end| next.start <= *end);
        if touches {
            self.end = self.end.take().zip(next.end.take()).map(|(ours, theirs)| ours.max(theirs));
        }
        touches
    }
}

/// The keys whose presence or value the transaction depends on.
#[derive(Default)]
pub(super) struct Reads(Vec<Span>);

impl Reads {
    /// More separate spans than this are taken for one, which can only add conflicts.
    const MOST_SPANS: usize = 1 << 18;

    fn add(&mut self, start: Bound<&[u8]>, end: Bound<&[u8]>) {
        let after = |key: &[u8]| [key, &[0]].concat();
        let mut span = Span {
            start: match start {
                Included(key) => key.to_vec(),
                Excluded(key) => after(key),
                Unbounded => Vec::new(),
            },
            end: match end {
                Included(key) => Some(after(key)),
                Excluded(key) => Some(key.to_vec()),
                Unbounded => None,
            },
        };
        let is_empty = span.end.as_ref().is_some_and(|end| *end <= span.start);
        // Each step of a scan, in either direction, joins the step before.
        if is_empty || self.0.last_mut().is_some_and(|last| last.absorb(&mut span)) {
            return;
        }
        self.0.pop_if(|last| span.absorb(last));
        self.0.push(span);
        if self.0.len() > 2 * Self::MOST_SPANS {
            self.sort();
            if self.0.len() > Self::MOST_SPANS {
                self.0[0].end = self.0.pop().and_then(|last| last.end);
                self.0.truncate(1);
            }
        }
    }

    pub(super) fn sort(&mut self) {
        self.0.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        self.0.dedup_by(|next, kept| kept.absorb(next));
    }

    /// The spans must be sorted.
    pub(super) fn contains(&self, key: &[u8]) -> bool {
        let candidates = &self.0[..self.0.partition_point(|span| *span.start <= *key)];
        candidates.last().is_some_and(|span| span.end.as_deref().is_none_or(|end| key < end))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
