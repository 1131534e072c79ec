//! The calls that only a build with the cargo feature `encryption` has. The work is the pager's.

use std::io::Read;
use std::path::Path;

use crate::{Database, Options, Progress, ProgressReply, Result, Secret, TableInfo};

impl Options {
    /// Encrypts a new file under `secret`, or opens one that is. Its backups, salvaged copies and scratch files
    /// are encrypted too. The page size must be at least 1,024, and [`mapped_reads`](Self::mapped_reads) has no effect.
    ///
    /// Opening fails, and changes nothing, with [`Error::WrongSecret`](crate::Error::WrongSecret), with
    /// [`SecretNeeded`](crate::Error::SecretNeeded) if this was not called, and with
    /// [`NotEncrypted`](crate::Error::NotEncrypted) if the file is plain.
    ///
    /// It hides what the file holds, and detects changes to it. It does not hide sizes or which parts are used
    /// when, nor detect that the file has been put back to an earlier state. Nobody outside the project has audited it.
    ///
    /// ```
    /// use latewood::{Database, Error, Options, Secret};
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("diary.lw");
    /// # let key_from_the_key_store = [7; 32];
    /// let options = Options::new().secret(Secret::key(&key_from_the_key_store));
    /// options.create(&path)?.close()?;
    /// assert!(matches!(Database::open(&path), Err(Error::SecretNeeded)));
    /// options.open(&path)?.check()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn secret(mut self, secret: Secret) -> Self {
        self.secret = Some(secret);
        self
    }
}

impl Database {
    /// Whether the database was opened with a [secret](Options::secret).
    pub fn is_encrypted(&self) -> bool {
        self.secret().is_some()
    }

    /// Has `secret` open the file from now on, in place of the old one, without rewriting the data. It waits for
    /// the write transaction. After an error or a crash, exactly one of the two opens the file, and it may be
    /// the new one: keep both until a writing open succeeds.
    ///
    /// The keys that encrypt the data stay, so whoever has the old secret and an old copy can still read
    /// and change this file. A [backup](Self::backup_with_secret) has new keys.
    pub fn change_secret(&self, secret: Secret) -> Result<()> {
        let pager = self.pager()?;
        let txn = pager.begin_changing_secret(&secret)?;
        // While the transaction is held, so that two changes end the same here as in the file.
        let (root, old) = (txn.root().to_vec(), self.shared.secret.lock().replace(secret));
        Ok(pager
            .commit_by_checkpoint(txn, &root)
            .inspect_err(|_| *self.shared.secret.lock() = old)?)
    }

    /// As [`backup`](Self::backup), to a file that is encrypted under `secret`, or with `None` is **not
    /// encrypted**, whichever this one is. An encrypted copy has pages of at least 1,024 bytes.
    pub fn backup_with_secret<R: ProgressReply>(
        &self,
        path: impl AsRef<Path>,
        secret: Option<&Secret>,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        self.begin_read()?.copy_to(path.as_ref(), secret, progress)
    }

    /// As [`restore`](Self::restore), from a stream that was made under `secret` and not this database's,
    /// or with `None` from one that is not encrypted.
    pub fn restore_with_secret<R: ProgressReply>(
        &self,
        backup: impl Read,
        secret: Option<&Secret>,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<Vec<TableInfo>> {
        let txn = self.begin_write()?;
        let tables = txn.restore_from(backup, secret, progress)?;
        txn.commit().map(|()| tables)
    }
}
