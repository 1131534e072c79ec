//! Reading a table.

use std::borrow::Borrow;

use latewood_tree::Stored;

use super::handle::Found;
use super::{Cursor, Entry, Handle, IntoRange, Range, Types, ValueGuard, ValueReader};
use crate::types::Scratch;
use crate::{Key, KeyPrefix, KeyRange, Outline, Policy, Result, TableStats, Value};

/// A table that can be read: one from a snapshot, or what a [`Table`](crate::Table) dereferences to.
///
/// ```
/// # use latewood::{Database, TableDef};
/// const RINGS: TableDef<(&str, u16), f32> = TableDef::new("ring widths by site and year");
/// # let db = Database::in_memory()?;
/// # for key in [("fen", 1976), ("fen", 1977), ("moor", 1976)] {
/// #     db.transact(|txn| txn.open_table(RINGS)?.insert(key, 0.5))?;
/// # }
/// let rings = db.begin_read()?.open_table(RINGS)?;
/// assert_eq!(rings.get(("moor", 1976))?.map(|width| width.value()), Some(0.5));
/// let latest = rings.prefix(("fen",))?.next_back().transpose()?;
/// assert_eq!(latest.map(|entry| entry.key().1), Some(1977));
/// # Ok::<(), latewood::Error>(())
/// ```
pub struct ReadTable<'t, K, V> {
    pub(super) handle: Handle<'t>,
    types: Types<K, V>,
}

impl<'t, K: Key, V: Value> ReadTable<'t, K, V> {
    pub(crate) fn new(handle: Handle<'t>) -> Self {
        Self { handle, types: Types::default() }
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        self.handle.name()
    }

    /// How the table's tree splits and merges.
    pub fn policy(&self) -> Policy {
        self.handle.policy()
    }

    /// The number of entries, in constant time. To a concurrent transaction this reads the whole table.
    pub fn len(&self) -> u64 {
        self.handle.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of `key`.
    #[inline]
    pub fn get<'k>(&self, key: impl Borrow<K::Ref<'k>>) -> Result<Option<ValueGuard<'_, V>>> {
        match self.handle.get(K::encode(key.borrow(), &mut Scratch::new()))? {
            Some(found) => ValueGuard::of(found, self.handle.pages()).map(Some),
            None => Ok(None),
        }
    }

    /// Whether `key` has a value. A large value is not read.
    pub fn contains_key<'k>(&self, key: impl Borrow<K::Ref<'k>>) -> Result<bool> {
        Ok(self.handle.get(K::encode(key.borrow(), &mut Scratch::new()))?.is_some())
    }

    /// The stored bytes of the value of `key`, as a stream.
    pub fn get_reader<'k>(&self, key: impl Borrow<K::Ref<'k>>) -> Result<Option<ValueReader<'_>>> {
        let found = self.handle.get(K::encode(key.borrow(), &mut Scratch::new()))?;
        found.map(|found| ValueReader::new(found, self.handle.pages())).transpose()
    }

    /// Looks up many keys, and calls `found` with the position of each, in order, and its value.
    ///
    /// In a snapshot the lookups go down the tree together, so that their waits for memory overlap.
    ///
    /// ```
    /// # use latewood::{Database, TableDef};
    /// # let db = Database::in_memory()?;
    /// # let txn = db.begin_write()?;
    /// # let mut heights = txn.open_table(TableDef::<&str, u32>::new("heights"))?;
    /// # heights.insert("oak", 40)?;
    /// let mut found = [None; 2];
    /// heights.get_many(["elm", "oak"], |index, height| found[index] = height)?;
    /// assert_eq!(found, [None, Some(40)]);
    /// # Ok::<(), latewood::Error>(())
    /// ```
    pub fn get_many<'k>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K::Ref<'k>>>,
        mut found: impl FnMut(usize, Option<V::Ref<'_>>),
    ) -> Result<()> {
        const CHUNK: usize = 64;
        let (mut blob, mut scratch, mut index) = (Vec::new(), Vec::new(), 0);
        let mut report = |value: Option<Found<'_>>| -> Result<()> {
            let bytes = match value.as_ref().map(Found::stored) {
                None => None,
                Some(Stored::Inline(bytes)) => Some(bytes),
                Some(stored) => {
                    blob.clear();
                    stored.read_into(self.handle.pages(), &mut blob)?;
                    Some(&blob[..])
                }
            };
            found(index, bytes.map(|bytes| V::decode(bytes, &mut scratch)).transpose()?);
            index += 1;
            Ok(())
        };
        let mut keys =
            keys.into_iter().map(|key| Scratch::from(K::encode(key.borrow(), &mut Scratch::new())));
        let Handle::Snapshot { view, table } = &self.handle else {
            return keys.try_for_each(|key| report(self.handle.get(&key)?));
        };
        let mut chunk = Vec::with_capacity(CHUNK);
        loop {
            chunk.clear();
            chunk.extend(keys.by_ref().take(CHUNK));
            table
                .tree
                .get_many(&view.pages, &chunk, |_, value| report(value.map(Found::InTree)))?;
            if chunk.len() < CHUNK {
                return Ok(());
            }
        }
    }

    /// The entry with the lowest key.
    pub fn first(&self) -> Result<Option<Entry<K, V>>> {
        self.iter()?.next().transpose()
    }

    /// The entry with the highest key.
    pub fn last(&self) -> Result<Option<Entry<K, V>>> {
        self.iter()?.next_back().transpose()
    }

    /// Every entry, in the order of the keys.
    pub fn iter(&self) -> Result<Range<'_, K, V>> {
        self.range(..)
    }

    /// The entries whose keys are in `range`. A range that starts after its end is empty.
    pub fn range(&self, range: impl KeyRange<K>) -> Result<Range<'_, K, V>> {
        Range::new(&self.handle, range.bounds())
    }

    /// The entries whose keys start with `prefix`: some text or bytes, or the leading fields of a tuple.
    pub fn prefix(&self, prefix: impl KeyPrefix<K>) -> Result<Range<'_, K, V>> {
        Range::new(&self.handle, prefix.bounds())
    }

    /// As [`range`](Self::range), in an iterator that owns the table.
    pub fn into_range(self, range: impl KeyRange<K>) -> IntoRange<'t, K, V> {
        IntoRange::new(self.handle, range.bounds())
    }

    /// As [`prefix`](Self::prefix), in an iterator that owns the table.
    pub fn into_prefix(self, prefix: impl KeyPrefix<K>) -> IntoRange<'t, K, V> {
        IntoRange::new(self.handle, prefix.bounds())
    }

    /// A cursor that is on no entry yet.
    pub fn cursor(&self) -> Result<Cursor<'_, K, V>> {
        Cursor::new(&self.handle)
    }

    /// About how many entries are in `range`, from two descents of the tree, for a query planner.
    /// A concurrent transaction's own writes are not counted.
    pub fn estimate(&self, range: impl KeyRange<K>) -> Result<u64> {
        self.handle.estimate(&range.bounds())
    }

    /// The shape of the table's tree. It reads every node. A concurrent transaction's own writes are
    /// not in the tree yet, and a table that it is to make has none.
    pub fn stats(&self) -> Result<TableStats> {
        self.handle.stats()
    }

    /// The nodes of the table's tree with their keys, to draw; `None` if there are more than `node_limit`.
    #[doc(hidden)]
    pub fn outline(&self, node_limit: usize) -> Result<Option<Outline>> {
        self.handle.outline(node_limit)
    }
}
