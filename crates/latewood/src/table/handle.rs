//! One open table, as bytes, in whichever kind of transaction.

use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use latewood_pager::{Error as PagerError, PageId, PageRef, ReadPages, Writers};
use latewood_tree::{Bookmark, Stored};

use super::walk::{Direction, Walk};
use crate::catalog::{Pages, StoredTable};
use crate::transaction::{
    Access, Draft, FoundTable, KeyWrite, OpenTable, Poison, Unfinished, View,
};
use crate::types::{Bounds, Framing, Scratch};
use crate::{
    ConcurrentTransaction, Error, Outline, Policy, Result, Schema, TableStats, WriteTransaction,
};

/// Keys are collected this many at a time to be removed, since a cursor cannot outlast a change.
const KEYS_AT_ONCE: usize = 128;

pub(crate) enum Handle<'t> {
    Snapshot {
        view: Arc<View>,
        table: FoundTable,
    },
    Write {
        txn: &'t WriteTransaction,
        table: Arc<OpenTable>,
        access: Access,
    },
    Concurrent {
        txn: &'t ConcurrentTransaction,
        draft: Arc<Draft>,
        access: Access,
    },
    /// A table that does not exist, and reads as empty: its name and the schema that was asked for.
    Absent(Box<(String, Schema)>),
}

/// A value that a lookup found.
pub(super) enum Found<'a> {
    InTree(latewood_tree::Value<'a>),
    InDraft(&'a [u8]),
}

impl Found<'_> {
    #[inline]
    pub(super) fn stored(&self) -> Stored<'_> {
        match self {
            Self::InTree(value) => value.stored(),
            Self::InDraft(bytes) => Stored::Inline(bytes),
        }
    }
}

impl<'t> Handle<'t> {
    #[inline]
    pub(super) fn pages(&self) -> Pages<'_> {
        match self {
            Self::Snapshot { view, .. } => &view.pages,
            Self::Write { txn, .. } => &txn.pages,
            Self::Concurrent { txn, .. } => &txn.base.view.pages,
            Self::Absent(_) => &NoPages,
        }
    }

    /// `None` for a table that does not exist, or that a concurrent transaction is yet to make.
    #[inline]
    pub(super) fn stored(&self) -> Option<&StoredTable> {
        match self {
            Self::Snapshot { table, .. } => Some(table),
            Self::Write { table, .. } => Some(&table.stored),
            Self::Concurrent { draft, .. } => draft.base.as_deref().map(|table| &table.0),
            Self::Absent(_) => None,
        }
    }

    #[inline]
    pub(super) fn draft(&self) -> Option<&Draft> {
        if let Self::Concurrent { draft, .. } = self { Some(draft) } else { None }
    }

    fn identity(&self) -> (&str, &Schema) {
        match self {
            Self::Snapshot { table, .. } => (&table.name, &table.schema),
            Self::Write { table, .. } => (&table.stored.name, &table.stored.schema),
            Self::Concurrent { draft, .. } => (&draft.name, &draft.schema),
            Self::Absent(table) => (&table.0, &table.1),
        }
    }

    pub(super) fn name(&self) -> &str {
        self.identity().0
    }

    /// In a multimap, how the tree's keys divide into a key and a value.
    pub(super) fn framing(&self) -> Option<Framing> {
        self.identity().1.framing()
    }

    /// The key and value that the tree has for an entry, unless that is too large.
    #[inline]
    pub(super) fn entry_in_tree<'a>(
        &self,
        key: &'a [u8],
        value: &'a [u8],
        for_pair: &'a mut Scratch,
    ) -> Result<(&'a [u8], &'a [u8])> {
        let (key, value) = framed(self.framing(), key, value, for_pair)?;
        latewood_tree::check_limits(self.pages().page_size(), key.len(), value.len())?;
        Ok((key, value))
    }

    pub(super) fn policy(&self) -> Policy {
        self.stored().map(|table| table.tree.policy()).unwrap_or_default()
    }

    /// A half-changed tree must not be read either.
    #[inline]
    pub(super) fn ensure_sound(&self) -> Result<()> {
        if let Self::Write { txn, .. } = self {
            txn.pages.ensure_sound()?;
        }
        Ok(())
    }

    pub(super) fn len(&self) -> u64 {
        let growth = self.draft().map_or(0, |draft| {
            draft.note_read(Unbounded, Unbounded);
            draft.growth
        });
        self.stored().map_or(0, |table| table.tree.len()).saturating_add_signed(growth)
    }

    #[inline]
    pub(super) fn get(&self, key: &[u8]) -> Result<Option<Found<'_>>> {
        let found = match self {
            Self::Snapshot { view, table } => table.tree.get(&view.pages, key)?,
            Self::Write { txn, table, .. } => {
                txn.pages.ensure_sound()?;
                table.stored.tree.get(&txn.pages, key)?
            }
            Self::Absent(_) => None,
            Self::Concurrent { txn, draft, .. } => match draft.writes.get(key) {
                Some(written) => return Ok(written.as_deref().map(Found::InDraft)),
                None => draft.read_base(&txn.base.view.pages, key)?,
            },
        };
        Ok(found.map(Found::InTree))
    }

    pub(super) fn estimate(&self, bounds: &Bounds) -> Result<u64> {
        self.ensure_sound()?;
        let Some(table) = self.stored() else { return Ok(0) };
        Ok(table.tree.estimate(self.pages(), (bounds.start(), bounds.end()))?)
    }

    pub(super) fn stats(&self) -> Result<TableStats> {
        self.existing()?.stats(self.pages())
    }

    pub(super) fn outline(&self, node_limit: usize) -> Result<Option<Outline>> {
        Ok(self.existing()?.tree.outline(self.pages(), node_limit)?)
    }

    fn existing(&self) -> Result<&StoredTable> {
        self.ensure_sound()?;
        self.stored().ok_or_else(|| crate::catalog::not_found(self.name()))
    }

    /// Returns whether the key was there.
    #[inline]
    pub(crate) fn write(&mut self, edit: KeyWrite<'_>) -> Result<bool> {
        match self {
            Self::Write { txn, table, .. } => txn.write(table, Writers::One, edit),
            Self::Concurrent { txn, draft, .. } => Arc::get_mut(draft)
                .expect("a handle that writes has its draft to itself")
                .write(txn, edit),
            Self::Snapshot { .. } | Self::Absent(_) => Err(Error::ReadOnly),
        }
    }

    /// A copy of the value of `key`, and perhaps a bookmark for [`put_at`](Self::put_at).
    pub(super) fn get_for_update(&self, key: &[u8]) -> Result<(Option<Scratch>, Option<Bookmark>)> {
        let copy = |value: Stored<'_>| match value {
            Stored::Inline(bytes) => Ok(bytes.into()),
            blob => blob.to_vec(self.pages()).map(Scratch::from_vec),
        };
        let Self::Write { txn, table, .. } = self else {
            return Ok((self.get(key)?.map(|found| copy(found.stored())).transpose()?, None));
        };
        txn.guarded(|pages| table.stored.tree.get_for_update(pages, key, copy))
    }

    /// Gives `key` this value. The table must not have been written since the bookmark was made.
    pub(super) fn put_at(&self, bookmark: Bookmark, key: &[u8], value: &[u8]) -> Result<()> {
        let (txn, table) = self.exclusive("use a bookmark")?;
        txn.put_at(table, bookmark, key, value)
    }

    /// The parts of a handle that can work on pages directly, for the `action` that needs to.
    pub(super) fn exclusive(
        &self,
        action: &'static str,
    ) -> Result<(&'t WriteTransaction, &OpenTable)> {
        match self {
            Self::Write { txn, table, .. } => Ok((txn, table)),
            _ => Err(Error::NeedsWriteTransaction { action }),
        }
    }

    /// Removes the entries within `bounds` that `is_doomed` picks, one by one, and counts them.
    pub(super) fn remove_where(
        &mut self,
        mut bounds: Bounds,
        mut is_doomed: impl FnMut(&Walk<'_>) -> Result<bool>,
    ) -> Result<u64> {
        let (mut removed, mut unfinished) = (0, None);
        loop {
            let doomed = self.first_keys(&bounds, &mut is_doomed)?;
            for key in &doomed {
                removed += u64::from(self.write(KeyWrite::new(key, None))?);
                unfinished = unfinished.or_else(|| self.writer().map(Unfinished::new));
            }
            let Some(last) = doomed.get(KEYS_AT_ONCE - 1) else { break };
            bounds = Bounds::new(Excluded(last), bounds.end());
        }
        if let Some(call) = unfinished {
            call.finish();
        }
        Ok(removed)
    }

    fn first_keys(
        &self,
        bounds: &Bounds,
        mut wanted: impl FnMut(&Walk<'_>) -> Result<bool>,
    ) -> Result<Vec<Vec<u8>>> {
        let (mut walk, mut keys) = (Walk::new(self, bounds.clone())?, Vec::new());
        while keys.len() < KEYS_AT_ONCE && walk.step(Direction::Forward)? {
            if wanted(&walk)? {
                keys.push(walk.key().to_vec());
            }
        }
        Ok(keys)
    }

    pub(super) fn remove_range(&mut self, bounds: Bounds) -> Result<u64> {
        // Logged key by key, a few removals conflict only with the transactions that read those keys.
        if let Self::Write { txn, table, .. } = &*self
            && self.first_keys(&bounds, |_| Ok(true))?.len() == KEYS_AT_ONCE
        {
            return txn.remove_range(table, (bounds.start(), bounds.end()));
        }
        self.remove_where(bounds, |_| Ok(true))
    }

    /// The transaction, unless it only reads.
    pub(super) fn writer(&self) -> Option<&'t dyn Poison> {
        match *self {
            Self::Snapshot { .. } | Self::Absent(_) => None,
            Self::Write { txn, .. } => Some(&txn.pages),
            Self::Concurrent { txn, .. } => Some(txn),
        }
    }
}

/// The key and value that a tree has for an entry. A multimap's pair is all key.
#[inline]
pub(super) fn framed<'a>(
    framing: Option<Framing>,
    key: &'a [u8],
    value: &'a [u8],
    for_pair: &'a mut Scratch,
) -> Result<(&'a [u8], &'a [u8])> {
    match framing {
        Some(framing) => Ok((framing.join(key, value, for_pair)?, &[])),
        None => Ok((key, value)),
    }
}

impl Drop for Handle<'_> {
    fn drop(&mut self) {
        let is_unwinding = match self {
            Self::Snapshot { .. } | Self::Absent(_) => false,
            Self::Write { txn, .. } => txn.pages.is_unwinding(),
            Self::Concurrent { txn, .. } => txn.panic_watch.has_seen_panic(),
        };
        // Whatever the panicking code meant to do to the table, it did not finish.
        if let Some(txn) = self.writer().filter(|_| is_unwinding) {
            txn.poison();
        }
        match self {
            Self::Write { table, access, .. } => table.lending.give_back(*access),
            Self::Concurrent { txn, draft, access: Access::Write } => txn.give_back(draft),
            Self::Snapshot { .. } | Self::Concurrent { .. } | Self::Absent(_) => {}
        }
    }
}

/// The pages of a table that has no tree.
struct NoPages;

impl ReadPages for NoPages {
    fn page_size(&self) -> usize {
        0
    }

    fn page_limit(&self) -> u32 {
        0
    }

    fn read(&self, page: PageId) -> Result<PageRef<'_>, PagerError> {
        Err(PagerError::damaged_page(page, "it is referred to by a table that does not exist"))
    }

    fn prefetch(&self, _: PageId) {}
}
