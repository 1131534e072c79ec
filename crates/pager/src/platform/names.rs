//! Naming files, in ways that systems share.

use std::path::{Path, PathBuf};

/// The directory that has the entry for `file`.
pub(super) fn directory_of(file: &Path) -> &Path {
    file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// WASI has none.
pub(crate) fn temporary_directory() -> Option<PathBuf> {
    cfg!(not(target_os = "wasi")).then(std::env::temp_dir)
}

/// A new name for a scratch file beside `neighbour`.
pub(super) fn scratch_beside(neighbour: &Path) -> PathBuf {
    use std::hash::{BuildHasher, RandomState};
    let unique = RandomState::new().hash_one(()) as u32;
    directory_of(neighbour).join(format!(".latewood-scratch-{unique:08x}"))
}

/// For systems on which a name is a link to a file, and an open file needs none.
#[cfg(not(windows))]
pub(super) mod links {
    use std::fs::{self, File, OpenOptions};
    use std::io;

    use super::*;

    /// Makes the name of `file` durable: if that is a symbolic link, the name that it leads to.
    pub(crate) fn sync_directory_of(file: &Path) -> io::Result<()> {
        let is_link = file.symlink_metadata()?.is_symlink();
        let file = if is_link { &file.canonicalize()? } else { file };
        File::open(directory_of(file))?.sync_all()
    }

    /// Gives the copy at `from` the name `to`, unless that is taken. It may keep its old name too.
    pub(crate) fn name_copy(_copy: &File, from: &Path, to: &Path) -> io::Result<()> {
        // A link cannot replace a file that appeared meanwhile, but not every file system has links.
        match fs::hard_link(from, to) {
            Err(_) if to.symlink_metadata().is_err() => fs::rename(from, to),
            outcome => outcome,
        }
    }

    /// Makes a file beside `neighbour`, and removes its name.
    pub(crate) fn create_unlinked(neighbour: &Path, options: &mut OpenOptions) -> io::Result<File> {
        let path = scratch_beside(neighbour);
        let file = options.create_new(true).open(&path)?;
        fs::remove_file(path).map(|()| file)
    }
}
