//! A new database that appears under its name only when it is whole.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use latewood_pager::{
    Creation, FileStorage, LEAST_ENCRYPTED_PAGE_SIZE, Medium, Process, Secret, Settings,
};
use latewood_tree::{Stored, Tree};

use crate::catalog::Pages;
use crate::error::missing_directory;
use crate::{BulkLoader, Database, Error, Options, Result, TableInfo, WriteTransaction};

/// The pages of a copy are written once and never read, so it needs little cache.
const CACHE_BYTES: usize = 8 << 20;

pub(super) type RawLoader<'a> = BulkLoader<'a, &'static [u8], &'static [u8]>;

/// Makes a database at `path` from what `fill` puts into an empty one. If it is a copy of the file
/// `source`, it is at no moment more readable than that. It starts threads only if the `settings` of the original allow.
pub(super) fn create_whole<T>(
    path: &Path,
    settings: &Settings,
    page_size: usize,
    secret: Option<&Secret>,
    source: Option<&FileStorage>,
    fill: impl FnOnce(&Database) -> Result<T>,
) -> Result<T> {
    let exists = || Error::AlreadyExists { path: path.into() };
    if path.symlink_metadata().is_ok() {
        return Err(exists());
    }
    if let Some(directory) = missing_directory(path) {
        return Err(Error::NotFound { path: directory.clone(), directory: Some(directory) });
    }
    // The working directory may change while the copy is made.
    let path = &std::path::absolute(path).map_err(Error::io("name the copy", Some(path)))?;
    let partial = Partial::beside(path);
    let medium = Medium::new(FileStorage::for_copy(&partial.path, source)?);
    let page_size = secret.map_or(page_size, |_| page_size.max(LEAST_ENCRYPTED_PAGE_SIZE));
    let mut options = Options::new()
        .page_size(page_size)
        .cache_size(CACHE_BYTES)
        .background_checkpoints(settings.background_checkpoints);
    options.secret = secret.cloned();
    let db = options.open_medium(medium, Creation::IfMissing)?;
    let outcome = fill(&db)?;
    // It stays open, and so locked, until it has its name.
    db.checkpoint()?;
    let copy = db.file().expect("it was opened on a file");
    source.map_or(Ok(()), |source| copy.finish_copy(source))?;
    copy.name_copy(path).map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => exists(),
        _ => Error::io("name the copy", Some(path))(error),
    })?;
    drop((partial, db));
    FileStorage::sync_name(path)?;
    Ok(outcome)
}

/// Makes a table like `table`, and fills it with the tree's own keys and values through `fill`. If they
/// are those of a sound tree, the `source`, its dictionary is trained on all of them and not just the first.
pub(super) fn fill_new_table(
    txn: &WriteTransaction,
    table: &TableInfo,
    source: Option<(&Tree, Pages<'_>)>,
    fill: impl FnOnce(&mut RawLoader<'_>) -> Result<()>,
) -> Result<()> {
    txn.create_raw(&table.name, table.schema.clone(), table.policy)?;
    txn.set_compression(&table.name, table.compression)?;
    let copy =
        txn.find_table(&table.name)?.ok_or_else(|| crate::catalog::not_found(&table.name))?;
    if let Some((tree, pages)) = source {
        txn.guarded(|copy_pages| copy.stored.tree.learn_from(copy_pages, tree, pages))?;
    }
    let mut loader = RawLoader::of_table(txn, &copy, 1.0, None)?;
    fill(&mut loader)?;
    loader.finish()
}

/// Calls `visit` with each key and value of a tree, in order.
pub(super) fn for_each_entry(
    tree: &Tree,
    pages: Pages<'_>,
    mut visit: impl FnMut(&[u8], Stored<'_>) -> Result<()>,
) -> Result<()> {
    let mut cursor = tree.cursor(pages);
    let mut is_on_entry = cursor.first()?;
    while is_on_entry {
        cursor.expect_values(true);
        visit(cursor.key(), cursor.value())?;
        is_on_entry = cursor.next()?;
    }
    Ok(())
}

/// The name of an unfinished copy. No two have the same, so none can be published in place of another.
struct Partial {
    path: PathBuf,
    maker: Process,
}

impl Partial {
    /// `path` is absolute.
    fn beside(path: &Path) -> Self {
        // What is added must not make a name longer than the file system allows.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let prefix = format!(".{}.latewood-partial-", &name[..name.floor_char_boundary(200)]);
        remove_abandoned(path.parent().unwrap_or(path), &prefix);
        // A forked child has the same random keys as its parent.
        let unique = RandomState::new().hash_one(SystemTime::now());
        Self {
            path: path.with_file_name(format!("{prefix}{unique:016x}")),
            maker: Process::current(),
        }
    }
}

/// Removes what killed copies have left. One that is being made is locked, or else still empty.
fn remove_abandoned(folder: &Path, prefix: &str) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes())
            && entry.metadata().is_ok_and(|found| found.is_file() && found.len() > 0)
            && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
        {
            let _ = fs::remove_file(entry.path());
        }
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        if self.maker.is_current() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
