//! A database that is open for writing.

use std::time::Duration;

use super::{FileStats, recover};
use crate::commit::{Committer, attach, least_to_attach};
use crate::{
    Counts, Creation, Durability, Envelope, Error, Excerpt, Medium, MemoryStorage, ReadPages,
    Record, Result, Secret, Seq, Settings, Snapshot, Transaction, Validator, WhenDurable, upkeep,
};

/// A database that is open for writing.
///
/// Dropping it without [`checkpoint_and_trim`](Self::checkpoint_and_trim) loses nothing, but leaves a
/// log for the next opening to replay. It commits only the transactions that it began.
pub struct Pager {
    committer: Committer,
    medium: Medium,
}

impl Pager {
    /// An empty database in memory.
    pub fn in_memory(page_size: usize, cache_bytes: usize, validator: Validator) -> Result<Self> {
        let settings = Settings { page_size, cache_bytes, ..Settings::new(validator) };
        let medium = Medium::new(MemoryStorage::new());
        Self::open(medium, Creation::IfMissing, settings, |txn, _| Ok(txn.root().to_vec()))
    }

    /// Opens a database for writing. If it was not closed, `replay` is given the commits that are
    /// only in the log, must make their changes again, and returns the new root.
    pub fn open<E: From<Error>>(
        medium: Medium,
        creation: Creation,
        settings: Settings,
        replay: impl FnOnce(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        Self::open_with(medium, creation, settings, None, replay)
    }

    /// The same for a database that is encrypted, or is to be, if there is a `secret`.
    pub fn open_with<E: From<Error>>(
        medium: Medium,
        creation: Creation,
        settings: Settings,
        secret: Option<&Secret>,
        replay: impl FnOnce(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        Ok(Self { committer: recover::open(&medium, creation, settings, secret, replay)?, medium })
    }

    /// Starts a transaction that, committed by checkpoint, leaves the file's keys under `secret` alone.
    pub fn begin_changing_secret(&self, secret: &Secret) -> Result<Transaction> {
        let cipher = self.committer.cache().disk().cipher().ok_or(Error::NotEncrypted)?;
        let envelope = Envelope::seal(cipher, secret)?;
        let txn = self.begin()?;
        txn.set_envelope(envelope);
        Ok(txn)
    }

    /// What the database was opened on.
    pub fn medium(&self) -> &Medium {
        &self.medium
    }

    /// Fails in a forked child. No other call but [`page_size`](Self::page_size) and
    /// [`counters`](Self::counters) may be made there: it could wait for a thread that the child lacks.
    #[inline]
    pub fn ensure_own_process(&self) -> Result<()> {
        self.committer.cache().disk().ensure_own_process()
    }

    /// The last commit that was acknowledged.
    #[inline(always)]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.committer.visible(), None)
    }

    /// The place in the order of commits of what [`snapshot`](Self::snapshot) would give.
    pub fn visible_seq(&self) -> Seq {
        self.committer.visible_seq()
    }

    /// The last commit that is known to survive a power cut.
    pub fn durable_seq(&self) -> Seq {
        self.committer.durable_seq()
    }

    /// Waits, without blocking, for [`durable_seq`](Self::durable_seq) to reach `commit`.
    pub fn when_durable(&self, commit: Seq) -> WhenDurable {
        self.committer.when_durable(commit)
    }

    /// Starts the write transaction, once the one before has ended.
    pub fn begin(&self) -> Result<Transaction> {
        self.committer.begin()
    }

    /// As [`begin`](Self::begin), but gives up after `timeout`.
    pub fn begin_within(&self, timeout: Duration) -> Result<Option<Transaction>> {
        self.committer.begin_within(timeout)
    }

    /// Excerpts are of no use to a commit unless their pages have so many bytes.
    pub fn least_to_attach(&self, durability: Durability) -> usize {
        least_to_attach(self.committer.settings(), durability)
    }

    /// Commits by logging `record`, from which the library can make the same changes again. What the
    /// `excerpts` say is verified, and may spare the log those bytes.
    pub fn commit_logged(
        &self,
        txn: Transaction,
        root: &[u8],
        (record, excerpts): (&[u8], &[Excerpt]),
        durability: Durability,
    ) -> Result<()> {
        self.ensure_committable(&txn)?;
        if txn.adds_features() {
            return self.commit_by_checkpoint(txn, root);
        }
        let record =
            attach(&txn, record, excerpts, self.least_to_attach(durability)).and_then(|record| {
                self.committer.make_room_to_log(&txn, record.bytes.len()).map(|()| record)
            });
        match record {
            Ok(record) => self.committer.commit_logged(txn, root, &record, durability),
            // A checkpoint needs no log, and may use the reserve.
            Err(error) if error.is_out_of_room() => self.commit_by_checkpoint(txn, root),
            Err(error) => Err(error),
        }
    }

    /// Commits durably by writing every changed page. Nothing is logged.
    pub fn commit_by_checkpoint(&self, txn: Transaction, root: &[u8]) -> Result<()> {
        self.ensure_committable(&txn)?;
        self.committer.commit_by_checkpoint(txn, root)?;
        // The commit stands whatever happens here, and a failed write stops the next one.
        let _ = upkeep::win_back_reserve(&self.committer);
        Ok(())
    }

    /// Ends a transaction that changed nothing, once what it read is as durable as asked.
    pub fn commit_unchanged(&self, txn: Transaction, durability: Durability) -> Result<()> {
        self.ensure_committable(&txn)?;
        self.committer.commit_unchanged(txn, durability)
    }

    fn ensure_committable(&self, txn: &Transaction) -> Result<()> {
        assert!(std::ptr::eq(txn.cache(), self.committer.cache()), "another pager began it");
        txn.ensure_sound().and_then(|()| txn.finish_early_spills())
    }

    /// Waits until a new snapshot sees every commit so far.
    pub fn wait_until_all_are_visible(&self) -> Result<()> {
        self.committer.wait_until_all_are_visible()
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        self.committer.sync()
    }

    /// Checkpoints, gives the log back and trims the file. Writes nothing if nothing was written.
    pub fn checkpoint_and_trim(&self) -> Result<()> {
        upkeep::close(&self.committer)
    }

    /// Moves pages from the end of the file into its free slots, and trims it: to `size` bytes at most,
    /// if they fit.
    pub fn shrink(&self, size: u64) -> Result<()> {
        upkeep::shrink(&self.committer, size)
    }

    /// Fails, and harms nothing, if the file cannot take the pages of `txn` in a commit by checkpoint.
    pub fn ensure_room_for(&self, txn: &Transaction) -> Result<()> {
        let room = self.committer.cache().space().room();
        room.ensure(room.slots_for(txn.newly_dirty().written(), txn.page_limit()))
    }

    /// Tries to make room for a commit by checkpoint that changes `pages`, and returns for how many there is.
    pub fn room_for(&self, pages: u64) -> Result<u64> {
        let (room, page_limit) = (
            self.committer.cache().space().room(),
            self.committer.visible().commit().summary.page_limit,
        );
        let for_maps = room.slots_for(pages, page_limit) - pages;
        Ok(room.obtain(pages + for_maps)?.saturating_sub(for_maps))
    }

    /// Whether a snapshot, here or in another process, keeps slots from being reused.
    pub fn has_readers(&self) -> Result<bool> {
        self.committer.has_readers()
    }

    /// The size of the file's pages.
    pub fn page_size(&self) -> usize {
        self.committer.cache().geometry().slot_size()
    }

    /// Everything done since opening.
    pub fn counters(&self) -> Counts {
        self.committer.cache().disk().tally().read()
    }

    /// How the file's bytes are used.
    pub fn file_stats(&self) -> FileStats {
        let checkpoint = self.committer.checkpointer().finished();
        FileStats::new(&checkpoint, self.committer.cache().disk().size())
    }

    /// Verifies all that recovery would need, as it is in the file: every checksum, one owner for each slot,
    /// and the log. Checkpoints wait meanwhile. It asks before each page whether to `go_on`.
    pub fn audit(&self, go_on: &mut dyn FnMut() -> bool) -> Result<()> {
        self.committer.checkpointer().audit(go_on)
    }
}
