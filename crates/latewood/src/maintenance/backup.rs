//! Copying a live database.

use std::path::Path;

use latewood_pager::Secret;

use super::copy::{create_whole, fill_new_table, for_each_entry};
use super::{Meter, Progress, ProgressReply, entries_in};
use crate::catalog::StoredTable;
use crate::{ReadTransaction, Result};

impl ReadTransaction {
    /// As [`Database::backup`](crate::Database::backup), of this snapshot.
    pub fn backup<R: ProgressReply>(
        &self,
        path: impl AsRef<Path>,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        self.copy_to(path.as_ref(), self.view.db.secret().as_ref(), progress)
    }

    pub(crate) fn copy_to<R: ProgressReply>(
        &self,
        path: &Path,
        secret: Option<&Secret>,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        let (pages, tables) = (&self.view.pages, self.stored_tables()?);
        tables.iter().try_for_each(StoredTable::ensure_readable)?;
        let mut meter = Meter::new(entries_in(&tables), progress)?;
        let db = &self.view.db;
        let settings = &db.shared.options.settings;
        create_whole(path, settings, db.page_size(), secret, db.file(), |copy| {
            let txn = copy.begin_write()?;
            for table in &tables {
                fill_new_table(&txn, &table.info(), Some((&table.tree, pages)), |loader| {
                    for_each_entry(&table.tree, pages, |key, value| {
                        loader.push_copy(key, value, pages)?;
                        meter.tick(value.len())
                    })
                })?;
            }
            txn.commit()
        })?;
        meter.finish();
        Ok(())
    }
}
