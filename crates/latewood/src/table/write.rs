//! Changing a table.

use std::ops::Deref;

use latewood_tree::Mode;

use super::ascending::insert_many;
use super::entry::Decoder;
use super::table_entry::Target;
use super::{
    BulkLoader, CursorMut, Entry, ExtractIf, Handle, ReadTable, SharedTable, SortingLoader,
    TableEntry, ValueGuard, ValueWriter,
};
use crate::transaction::{KeyWrite, Poison, Unfinished};
use crate::types::Argument;
use crate::{Key, KeyPrefix, KeyRange, Result, Value};

/// A table in a transaction that writes. It dereferences to a [`ReadTable`], which sees its changes.
///
/// ```
/// use latewood::{Database, TableDef};
///
/// const HEIGHTS: TableDef<&str, u32> = TableDef::new("heights");
/// let db = Database::in_memory()?;
/// let txn = db.begin_write()?;
/// let mut heights = txn.open_table(HEIGHTS)?;
///
/// heights.insert("oak", 38)?;
/// assert_eq!(heights.replace("oak", 40)?.map(|old| old.value()), Some(38));
/// assert!(!heights.insert_if_absent("oak", 1)?);
/// assert_eq!(heights.pop_first()?.map(|entry| entry.value()), Some(40));
///
/// drop(heights);
/// txn.commit()?;
/// # Ok::<(), latewood::Error>(())
/// ```
pub struct Table<'t, K, V>(ReadTable<'t, K, V>);

impl<'t, K, V> Deref for Table<'t, K, V> {
    type Target = ReadTable<'t, K, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'t, K: Key, V: Value> Table<'t, K, V> {
    pub(crate) fn new(handle: Handle<'t>) -> Self {
        Self(ReadTable::new(handle))
    }

    #[inline]
    fn put<'k, 'v, MK, MV>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        value: impl Argument<'v, V, MV>,
        mode: Mode,
    ) -> Result<bool> {
        key.try_encoded(|key| {
            value.try_encoded(|value| {
                self.0.handle.write(KeyWrite { mode, ..KeyWrite::new(key, Some(value)) })
            })
        })
    }

    fn exchange(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<Option<ValueGuard<'static, V>>> {
        let mut old = Vec::new();
        if !self.0.handle.write(KeyWrite { old: Some(&mut old), ..KeyWrite::new(key, value) })? {
            return Ok(None);
        }
        // The old value is gone from the table, so a commit would lose one that cannot be handed back.
        let unfinished = self.0.handle.writer().map(Unfinished::new);
        let old = ValueGuard::owning(old)?;
        if let Some(call) = unfinished {
            call.finish();
        }
        Ok(Some(old))
    }

    /// Gives `key` this value. Returns whether it had one before.
    #[inline]
    pub fn insert<'k, 'v, MK, MV>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        value: impl Argument<'v, V, MV>,
    ) -> Result<bool> {
        self.put(key, value, Mode::Replace)
    }

    /// Gives `key` this value unless it has one, as a unique index needs. Returns true if the value
    /// went in.
    pub fn insert_if_absent<'k, 'v, MK, MV>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        value: impl Argument<'v, V, MV>,
    ) -> Result<bool> {
        Ok(!self.put(key, value, Mode::IfAbsent)?)
    }

    /// Gives `key` this value, and returns the one that it had.
    pub fn replace<'k, 'v, MK, MV>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        value: impl Argument<'v, V, MV>,
    ) -> Result<Option<ValueGuard<'static, V>>> {
        key.try_encoded(|key| value.try_encoded(|value| self.exchange(key, Some(value))))
    }

    /// Inserts every entry in turn, and returns how many of the keys were new. For sorted entries and
    /// an empty table, [`bulk_load`](Self::bulk_load) is faster.
    ///
    /// An error or a panic after the first entry poisons the transaction.
    pub fn extend<'k, 'v, MK, MV>(
        &mut self,
        entries: impl IntoIterator<Item = (impl Argument<'k, K, MK>, impl Argument<'v, V, MV>)>,
    ) -> Result<u64> {
        insert_all(self.0.handle.writer(), entries, |(key, value)| self.insert(key, value))
    }

    /// As [`extend`](Self::extend), but in the order of the keys, and asking the disk for their pages ahead.
    /// That is faster for many keys, and much faster in a table that is not in the cache.
    ///
    /// It sorts 16 MiB of entries at a time. Of entries with one key, the last wins. An error or a panic
    /// poisons the transaction, unless nothing has been inserted.
    pub fn insert_many<'k, 'v, MK, MV>(
        &mut self,
        entries: impl IntoIterator<Item = (impl Argument<'k, K, MK>, impl Argument<'v, V, MV>)>,
    ) -> Result<u64> {
        insert_many(&mut self.0.handle, entries, |inserter, (key, value)| {
            key.try_encoded(|key| value.try_encoded(|value| inserter.push(key, value)))
        })
    }

    /// Looks `key` up, to insert, change or remove it according to what it has. It costs as
    /// [`update`](Self::update) does.
    pub fn entry<'k, M>(&mut self, key: impl Argument<'k, K, M>) -> Result<TableEntry<'_, K, V>> {
        key.try_encoded(|key| TableEntry::new(&mut self.0.handle, key))
    }

    /// Gives `key` the value that `change` makes of the one that it has, and returns that. `None` on
    /// either side means no value, so this also inserts and removes.
    ///
    /// In a write transaction, a new value that fits its leaf is stored without a second descent of the tree.
    ///
    /// ```
    /// # use latewood::{Database, TableDef};
    /// # let db = Database::in_memory()?;
    /// # let txn = db.begin_write()?;
    /// let mut stock = txn.open_table(TableDef::<&str, u32>::new("stock"))?;
    /// assert_eq!(stock.update("oak", |planks| Some(planks.unwrap_or(0) + 2))?, Some(2));
    /// assert_eq!(stock.update("oak", |planks| planks.map(|n| n - 2).filter(|&n| n > 0))?, None);
    /// assert!(stock.is_empty());
    /// # Ok::<(), latewood::Error>(())
    /// ```
    pub fn update<'k, 'v, MK, MV, A: Argument<'v, V, MV>>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        change: impl FnOnce(Option<V::Ref<'_>>) -> Option<A>,
    ) -> Result<Option<A>> {
        let (mut target, old) = key.try_encoded(|key| Target::find(&mut self.0.handle, key))?;
        let new = match &old {
            Some(old) => change(Some(V::decode(old, &mut Vec::new())?)),
            None => change(None),
        };
        match &new {
            Some(value) => value.try_encoded(|value| target.set(Some(value)))?,
            None if old.is_some() => target.set(None)?,
            None => {}
        }
        Ok(new)
    }

    /// Removes `key`. Returns whether it was there.
    #[inline]
    pub fn remove<'k, M>(&mut self, key: impl Argument<'k, K, M>) -> Result<bool> {
        key.encoded(|key| self.0.handle.write(KeyWrite::new(key, None)))
    }

    /// Removes `key`, and returns the value that it had.
    pub fn take<'k, M>(
        &mut self,
        key: impl Argument<'k, K, M>,
    ) -> Result<Option<ValueGuard<'static, V>>> {
        key.encoded(|key| self.exchange(key, None))
    }

    /// Removes and returns the entry with the lowest key.
    pub fn pop_first(&mut self) -> Result<Option<Entry<K, V>>> {
        let entry = self.first()?;
        self.pop(entry)
    }

    /// Removes and returns the entry with the highest key.
    pub fn pop_last(&mut self) -> Result<Option<Entry<K, V>>> {
        let entry = self.last()?;
        self.pop(entry)
    }

    fn pop(&mut self, entry: Option<Entry<K, V>>) -> Result<Option<Entry<K, V>>> {
        if let Some(entry) = &entry {
            self.0.handle.write(KeyWrite::new(entry.key_bytes(), None))?;
        }
        Ok(entry)
    }

    /// Removes every entry for which `keep` returns false, and returns how many that was.
    ///
    /// If `keep` panics after any entry has gone, the transaction is poisoned.
    pub fn retain(&mut self, keep: impl FnMut(K::Ref<'_>, V::Ref<'_>) -> bool) -> Result<u64> {
        self.retain_in(.., keep)
    }

    /// As [`retain`](Self::retain), for the entries in `range` only.
    pub fn retain_in<M>(
        &mut self,
        range: impl KeyRange<K, M>,
        mut keep: impl FnMut(K::Ref<'_>, V::Ref<'_>) -> bool,
    ) -> Result<u64> {
        let mut decoder = Decoder::new(None);
        self.0.handle.remove_where(range.bounds(), |walk| {
            let (key, value) = decoder.decode_now::<K, V>(walk)?;
            Ok(!keep(key, value))
        })
    }

    /// An iterator that removes and yields the entries for which `pick` returns true.
    pub fn extract_if<F>(&mut self, pick: F) -> ExtractIf<'_, K, V, F>
    where
        F: FnMut(K::Ref<'_>, V::Ref<'_>) -> bool,
    {
        self.extract_if_in(.., pick)
    }

    /// As [`extract_if`](Self::extract_if), for the entries in `range` only.
    pub fn extract_if_in<M, F>(
        &mut self,
        range: impl KeyRange<K, M>,
        pick: F,
    ) -> ExtractIf<'_, K, V, F>
    where
        F: FnMut(K::Ref<'_>, V::Ref<'_>) -> bool,
    {
        ExtractIf::new(&mut self.0.handle, range.bounds(), pick)
    }

    /// Removes the entries in `range`, and returns how many there were. A write transaction frees whole
    /// subtrees at once.
    pub fn remove_range<M>(&mut self, range: impl KeyRange<K, M>) -> Result<u64> {
        self.0.handle.remove_range(range.bounds())
    }

    /// As [`remove_range`](Self::remove_range), for the keys that start with `prefix`.
    pub fn remove_prefix(&mut self, prefix: impl KeyPrefix<K>) -> Result<u64> {
        self.0.handle.remove_range(prefix.bounds())
    }

    /// Removes every entry.
    pub fn clear(&mut self) -> Result<()> {
        self.remove_range(..).map(drop)
    }

    /// A cursor that can update and remove entries, and is on none yet.
    pub fn cursor_mut(&mut self) -> CursorMut<'_, K, V> {
        CursorMut::new(&mut self.0.handle)
    }

    /// Starts to fill an empty table from sorted input, with nodes `fill` full (above 0, up to 1).
    /// Only in a write transaction.
    pub fn bulk_load(&mut self, fill: f64) -> Result<BulkLoader<'_, K, V>> {
        BulkLoader::new(&self.0.handle, fill)
    }

    /// Starts to load entries that come in any order, sorting them in about `memory` bytes. If the table is
    /// empty, its nodes will be `fill` full. Only in a write transaction.
    pub fn sorting_load(&mut self, fill: f64, memory: usize) -> Result<SortingLoader<'_, K, V>> {
        SortingLoader::new(&mut self.0.handle, fill, memory)
    }

    /// A handle through which many threads can change the table at once. Only in a write transaction.
    pub fn shared(&mut self) -> Result<SharedTable<'_, K, V>> {
        SharedTable::new(&self.0.handle)
    }

    /// Finishes every split that the policy has put off. Only in a write transaction.
    pub fn settle(&mut self) -> Result<()> {
        let (txn, table) = self.0.handle.exclusive("settle a table")?;
        txn.stop_logging();
        txn.guarded(|pages| table.stored.tree.settle(pages))
    }

    /// Combines the nodes that the policy has let fall below half full, as Maier and Salveter suggest
    /// for quiet times. Only in a write transaction.
    pub fn merge_underfull(&mut self) -> Result<()> {
        let (txn, table) = self.0.handle.exclusive("merge underfull nodes")?;
        txn.stop_logging();
        txn.guarded(|pages| table.stored.tree.compress(pages))
    }

    /// The same for the nodes that are less than `fill` full, which must be above 0 and at most 1.
    /// Above a half, a node is combined with a few siblings wherever that frees a page.
    pub fn merge_underfull_below(&mut self, fill: f64) -> Result<()> {
        let (txn, table) = self.0.handle.exclusive("merge underfull nodes")?;
        txn.stop_logging();
        txn.guarded(|pages| table.stored.tree.compress_below(pages, fill))
    }
}

// No other type of value, since the bytes would not pass through its `encode`.
impl<K: Key> Table<'_, K, &[u8]> {
    /// Starts to give `key` a value of bytes that need not fit in memory. Only in a write transaction.
    pub fn value_writer<'k, M>(&mut self, key: impl Argument<'k, K, M>) -> Result<ValueWriter<'_>> {
        key.try_encoded(|key| ValueWriter::new(&self.0.handle, key))
    }
}

/// Inserts all `entries` as one call on `txn`, and counts those that `insert` says were not there.
pub(super) fn insert_all<T>(
    txn: Option<&dyn Poison>,
    entries: impl IntoIterator<Item = T>,
    mut insert: impl FnMut(T) -> Result<bool>,
) -> Result<u64> {
    let (mut added, mut unfinished) = (0, None);
    for entry in entries {
        added += u64::from(!insert(entry)?);
        unfinished = unfinished.or_else(|| txn.map(Unfinished::new));
    }
    if let Some(call) = unfinished {
        call.finish();
    }
    Ok(added)
}
