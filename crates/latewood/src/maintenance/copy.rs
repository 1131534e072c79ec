//! A new database that appears under its name only when it is whole.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use latewood_pager::{Creation, Medium};

use crate::catalog::StoredTable;
use crate::{BulkLoader, Database, Error, Options, Result, WriteTransaction};

/// The pages of a copy are written once and never read, so it needs little cache.
const CACHE_BYTES: usize = 8 << 20;

pub(super) type RawLoader<'a> = BulkLoader<'a, &'static [u8], &'static [u8]>;

/// Makes a database at `path` from what `fill` puts into an empty one.
pub(super) fn create_whole<T>(
    path: &Path,
    page_size: usize,
    permissions: Option<Permissions>,
    fill: impl FnOnce(&Database) -> Result<T>,
) -> Result<T> {
    let exists = || Error::AlreadyExists { path: path.into() };
    if path.symlink_metadata().is_ok() {
        return Err(exists());
    }
    let partial = Partial::beside(path)?;
    let db = Options::new().page_size(page_size).cache_size(CACHE_BYTES).create(&partial.0)?;
    if let Some(permissions) = permissions {
        // Some file systems have no permissions to set.
        let _ = fs::set_permissions(&partial.0, permissions);
    }
    let outcome = fill(&db)?;
    db.close()?;
    // A link cannot replace a file that appeared meanwhile, but not every file system has links.
    match fs::hard_link(&partial.0, path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(exists()),
        Err(_) => fs::rename(&partial.0, path).map_err(Error::io("name the copy"))?,
        Ok(()) => {}
    }
    drop(partial);
    Medium::sync_name(path)?;
    Ok(outcome)
}

/// Makes a table like `table`, and fills it with the tree's own keys and values through `fill`.
pub(super) fn copy_table(
    txn: &WriteTransaction,
    table: &StoredTable,
    fill: impl FnOnce(&mut RawLoader<'_>) -> Result<()>,
) -> Result<()> {
    txn.create_raw(&table.name, table.schema.clone(), table.tree.policy())?;
    let copy =
        txn.find_table(&table.name)?.ok_or_else(|| crate::catalog::not_found(&table.name))?;
    let mut loader = RawLoader::of_table(txn, &copy, 1.0, None)?;
    fill(&mut loader)?;
    loader.finish()
}

/// The name of an unfinished copy. It is always the same, so a copy that was killed is replaced by the next.
struct Partial(PathBuf);

impl Partial {
    fn beside(path: &Path) -> Result<Self> {
        let mut name = OsString::from(".");
        name.push(path.file_name().unwrap_or_default());
        name.push(".latewood-partial");
        let partial = path.with_file_name(name);
        // Taking the lock shows that no copy is being made there now.
        let locked = Medium::file_for_writing(&partial, Creation::IfMissing);
        drop(locked.map_err(|error| Error::on_opening(error, path.parent().unwrap_or(path)))?);
        fs::remove_file(&partial).map_err(Error::io("remove an unfinished copy"))?;
        Ok(Self(partial))
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
