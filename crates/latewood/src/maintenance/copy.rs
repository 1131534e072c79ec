//! A new database that appears under its name only when it is whole.

use std::ffi::{OsStr, OsString};
use std::fs::{self, Permissions};
use std::hash::{BuildHasher, RandomState};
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
    // It stays open, and so locked, until it has its name.
    db.checkpoint()?;
    // A link cannot replace a file that appeared meanwhile, but not every file system has links.
    match fs::hard_link(&partial.0, path) {
        Err(_) if path.symlink_metadata().is_ok() => return Err(exists()),
        Err(_) => fs::rename(&partial.0, path).map_err(Error::io("name the copy"))?,
        Ok(()) => {}
    }
    drop((partial, db));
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

/// The name of an unfinished copy. No two have the same, so none can be published in place of another.
struct Partial(PathBuf);

impl Partial {
    fn beside(path: &Path) -> Result<Self> {
        let mut name = OsString::from(".");
        name.push(path.file_name().unwrap_or_default());
        name.push(".latewood-partial-");
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        if !folder.exists() {
            return Err(Error::NotFound { path: folder.into() });
        }
        remove_abandoned(folder, &name);
        name.push(format!("{:016x}", RandomState::new().hash_one(std::process::id())));
        Ok(Self(folder.join(name)))
    }
}

/// Removes what killed copies have left. One that is being made is locked, or else still empty.
fn remove_abandoned(folder: &Path, prefix: &OsStr) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(prefix.as_encoded_bytes())
            && entry.metadata().is_ok_and(|found| found.len() > 0)
            && Medium::file_for_writing(&entry.path(), Creation::Never).is_ok()
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
