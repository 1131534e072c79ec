//! Making a database small again, in place.

use std::ops::Bound::{Excluded, Unbounded};

use super::{Meter, Progress};
use crate::{Database, Error, Result};

impl Database {
    /// Packs every tree tightly, moves pages to the front of the file, and cuts off the rest.
    ///
    /// It works in commits of at most a sixteenth of the file, so it needs no room for a second copy,
    /// other writers get their turns, and a crash loses nothing but the remaining work. It refuses to
    /// start while a snapshot is open, with [`Error::SnapshotOpen`]; one that is taken meanwhile keeps
    /// the file from shrinking fully.
    pub fn compact(&self, progress: impl FnMut(Progress)) -> Result<()> {
        let pager = self.pager()?;
        if pager.has_readers()? {
            return Err(Error::SnapshotOpen);
        }
        let tables = self.begin_read()?.stored_tables()?;
        let file = pager.file_stats();
        let pages_per_commit = (file.file_bytes / 16).min(32 << 20) / file.page_size as u64;
        let mut meter = Meter::new(&tables, progress);
        let mut finished: u64 = 0;
        for table in &tables {
            let mut resume = Some(Vec::new());
            while let Some(from) = resume {
                let passed;
                (resume, passed) = self.repack(&table.name, from, pages_per_commit)?;
                meter.reach(finished.saturating_add(passed));
            }
            finished = finished.saturating_add(table.tree.len());
        }
        pager.shrink(file.file_bytes)?;
        meter.finish();
        Ok(())
    }

    /// Repacks some of a table in one commit. Returns where to go on, and about how many entries lie before that.
    fn repack(&self, name: &str, from: Vec<u8>, pages: u64) -> Result<(Option<Vec<u8>>, u64)> {
        let txn = self.begin_write()?;
        // Another writer may have deleted the table since the last step.
        let Some(table) = txn.find_table(name)? else { return Ok((None, 0)) };
        let tree = &table.stored.tree;
        txn.stop_logging();
        let mut resume = Some(from);
        while let Some(from) = &resume
            && txn.counters().page_writes <= pages
        {
            resume = txn.guarded(|pages| tree.repack_step(pages, from))?;
        }
        let passed =
            tree.estimate(&txn.pages, (Unbounded, resume.as_deref().map_or(Unbounded, Excluded)))?;
        txn.commit()?;
        Ok((resume, passed))
    }
}
