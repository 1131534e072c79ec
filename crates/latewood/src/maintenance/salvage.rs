//! Copying what can still be read of a damaged database.
//!
//! Only pages that the last checkpoint leads to, by checksums that match, are read. Searching the
//! free space for more would bring deleted and replaced entries back.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;

use latewood_pager::{Follower, Medium, ReadPages, Record, Snapshot};
use latewood_tree::{Salvaged, Tree};

use super::copy::{create_whole, fill_new_table};
use super::{Meter, Progress, ProgressReply, entries_in};
use crate::catalog::{Catalog, StoredTable};
use crate::record::Change;
use crate::{Counters, Database, Options, Result, record};

/// What [`Options::salvage`] saved, and what it could not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SalvageReport {
    /// The tables in the copy, in the order of their names.
    pub tables: Vec<SalvagedTable>,
    /// Ranges of table *names* whose part of the catalog is unreadable. Any table there is lost whole.
    pub lost_tables: Vec<LostRange>,
    /// Set, with the cause, if the log is damaged or cut off. Any commits after the damage are lost, and
    /// the copy is then **out of date**: it shows the database as it was before them.
    pub lost_commits: Option<String>,
    /// The work done on the damaged file.
    pub counters: Counters,
}

impl SalvageReport {
    /// Whether nothing was lost.
    pub fn is_complete(&self) -> bool {
        self.lost_tables.is_empty()
            && self.lost_commits.is_none()
            && self.tables.iter().all(|table| table.lost.is_empty())
    }
}

/// What was saved of one table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SalvagedTable {
    /// Its name.
    pub name: String,
    /// Its entries in the copy.
    pub entries: u64,
    /// The ranges in which entries may be missing. Those of a multimap are of pairs.
    pub lost: Vec<LostRange>,
}

/// A range of stored keys whose pages cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostRange {
    /// Where it starts.
    pub start: Bound<Vec<u8>>,
    /// Where it ends.
    pub end: Bound<Vec<u8>>,
    /// What is wrong there.
    pub cause: String,
}

impl Options {
    /// Copies everything that can still be read in the file `from` to a new file `to`, and says what
    /// is missing. `from` is only read. No entry comes back that had been deleted or replaced, unless
    /// the report has [`lost_commits`](SalvageReport::lost_commits).
    ///
    /// The copy of an encrypted file has the same secret.
    /// It fails if both superblocks are damaged: nothing then tells current pages from old ones. If
    /// `progress` [cancels](ProgressReply) the work, no file is left.
    pub fn salvage<R: ProgressReply>(
        &self,
        from: impl AsRef<Path>,
        to: impl AsRef<Path>,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<SalvageReport> {
        let file = self.clone().read_only(true).file_storage(from)?;
        let secret = self.secret.as_ref();
        let source = Follower::open(Medium::new(file), self.settings, secret)?;
        let remains = source.remains()?;
        let pages = &remains.checkpoint;
        let (tables, lost_tables) = readable_tables(pages)?;
        let mut meter = Meter::new(entries_in(&tables), progress)?;
        let saved = create_whole(
            to.as_ref(),
            &self.settings,
            source.page_size(),
            secret,
            source.medium().file(),
            |copy| {
                let mut losses = copy_tables(pages, &tables, copy, &mut meter)?;
                // On the copy, where no page is damaged. Changes to a table that is lost are lost with it.
                let txn = copy.pager()?.begin()?;
                let root = record::replay_onto(&txn, &remains.records, !lost_tables.is_empty())?;
                copy.pager()?.commit_by_checkpoint(txn, &root)?;
                follow_names(&mut losses, &remains.records)?;
                let saved =
                    copy.begin_read()?.list_tables()?.into_iter().map(|table| SalvagedTable {
                        lost: losses.remove(&table.name).unwrap_or_default(),
                        name: table.name,
                        entries: table.entries,
                    });
                Ok(saved.collect())
            },
        )?;
        meter.finish();
        let lost_commits = remains.log_damage.map(|damage| damage.to_string());
        Ok(SalvageReport {
            tables: saved,
            lost_tables,
            lost_commits,
            counters: Counters::new(source.counters()),
        })
    }
}

/// Files the losses of each table under the name that it has after `records`.
fn follow_names(losses: &mut BTreeMap<String, Vec<LostRange>>, records: &[Record]) -> Result<()> {
    records.iter().try_for_each(|record| {
        record::for_each_change(&record.bytes, |name, change| {
            match change {
                Change::Delete => _ = losses.remove(name),
                Change::Rename { new_name } => {
                    let lost = losses.remove(name);
                    losses.extend(lost.map(|lost| (new_name.to_owned(), lost)));
                }
                Change::Entry { .. } | Change::Create { .. } | Change::RemoveRange(_) => {}
            }
            Ok(())
        })
    })
}

/// Hands each readable entry of `tree` to `save`, and returns the ranges that are not readable.
fn walk(
    tree: &Tree,
    pages: &Snapshot,
    mut save: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<Vec<LostRange>> {
    let mut lost = Vec::new();
    tree.salvage(pages, |found| match found {
        Salvaged::Entry { key, value } => save(key, value),
        Salvaged::Lost { range: (start, end), cause } => {
            lost.push(LostRange {
                start: start.map(<[u8]>::to_vec),
                end: end.map(<[u8]>::to_vec),
                cause: cause.to_string(),
            });
            Ok(())
        }
    })?;
    Ok(lost)
}

fn readable_tables(pages: &Snapshot) -> Result<(Vec<StoredTable>, Vec<LostRange>)> {
    let (mut tables, mut malformed) = (Vec::new(), Vec::new());
    let catalog = Catalog::from_root(pages.root(), pages.page_size())?;
    let Some(tree) = catalog.tree() else { return Ok((tables, malformed)) };
    let mut lost = walk(tree, pages, |name, bytes| {
        match StoredTable::decode(name, bytes, pages.page_size()) {
            Ok(table) => tables.push(table),
            Err(error) => {
                let name = Bound::Included(name.to_vec());
                malformed.push(LostRange {
                    start: name.clone(),
                    end: name,
                    cause: error.to_string(),
                });
            }
        }
        Ok(())
    })?;
    lost.append(&mut malformed);
    Ok((tables, lost))
}

fn copy_tables<R: ProgressReply>(
    pages: &Snapshot,
    tables: &[StoredTable],
    copy: &Database,
    meter: &mut Meter<impl FnMut(Progress) -> R>,
) -> Result<BTreeMap<String, Vec<LostRange>>> {
    let mut losses = BTreeMap::new();
    let txn = copy.begin_write()?;
    for table in tables {
        fill_new_table(&txn, &table.info(), None, |loader| {
            let lost = walk(&table.tree, pages, |key, value| {
                meter.tick(value.len())?;
                loader.push(key, value)
            })?;
            losses.insert(table.name.clone(), lost);
            Ok(())
        })?;
    }
    txn.commit()?;
    Ok(losses)
}
