//! Filling a table from input in any order.

use super::lent::Lent;
use super::{BulkLoader, Handle, Types};
use crate::sort::Sorter;
use crate::types::{Argument, Scratch};
use crate::{Key, Result, Value};

/// Sorts entries in bounded memory, and then builds a table bottom-up, or adds them to one that has entries.
/// Of entries with one key, the last wins.
///
/// What does not fit in memory waits in a scratch file in the database's directory, which needs about as
/// much room as the entries, or twice that if the memory is too little to merge them at once. It has no
/// name, so even a crash leaves nothing behind. If it cannot be made there, it is made in the system's
/// temporary directory. Failing that too, or if the database is not in a file, all the entries stay in memory.
///
/// The table does not change before [`finish`](Self::finish), so dropping the loader loads nothing.
///
/// ```
/// # use latewood::{Database, MultimapDef};
/// # let db = Database::in_memory()?;
/// # let txn = db.begin_write()?;
/// let mut by_height = txn.open_multimap(MultimapDef::<u32, &str>::new("by height"))?;
/// let mut loader = by_height.sorting_load(1.0, 64 << 20)?;
/// for (tree, height) in [("ash", 35), ("oak", 40), ("yew", 20)] {
///     loader.push(height, tree)?;
/// }
/// assert_eq!(loader.finish()?, 3);
/// assert_eq!(by_height.first()?.unwrap().value(), "yew");
/// # Ok::<(), latewood::Error>(())
/// ```
#[must_use = "nothing is loaded until the load is finished"]
pub struct SortingLoader<'a, K, V> {
    table: Lent<'a>,
    sorter: Sorter<'a>,
    fill: f64,
    types: Types<K, V>,
}

impl<'a, K: Key, V: Value> SortingLoader<'a, K, V> {
    pub(super) fn new(handle: &'a mut Handle<'_>, fill: f64, memory: usize) -> Result<Self> {
        let (txn, _) = handle.exclusive("load with sorting")?;
        latewood_tree::check_fill(fill)?;
        Ok(Self {
            sorter: Sorter::new(txn.database(), memory),
            table: handle,
            fill,
            types: Types::default(),
        })
    }

    /// Adds an entry. If that fails, the load can go on without it.
    #[inline]
    pub fn push<'k, 'v, MK, MV>(
        &mut self,
        key: impl Argument<'k, K, MK>,
        value: impl Argument<'v, V, MV>,
    ) -> Result<()> {
        key.try_encoded(|key| value.try_encoded(|value| self.push_encoded(key, value)))
    }

    fn push_encoded(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let mut for_pair = Scratch::new();
        let (key, value) = self.table.handle().entry_in_tree(key, value, &mut for_pair)?;
        self.sorter.push(key, value)
    }

    /// Stores the entries, and returns how many of the keys were new. An error part-way poisons the transaction.
    pub fn finish(self) -> Result<u64> {
        let handle = self.table.handle();
        if handle.len() > 0 {
            return self.table.insert_sorted(self.sorter);
        }
        let (txn, table) = handle.exclusive("load with sorting")?;
        let mut loader = BulkLoader::<&[u8], &[u8]>::of_table(txn, table, self.fill, None)?;
        self.sorter.finish(|key, value| loader.push(key, value))?;
        loader.finish().map(|()| handle.len())
    }
}
