//! A large page cache makes SQLite's small commits slow. When a split reorders pages, it parks one
//! under the number of the page at 1 GiB; the commit then truncates the cache to the file's size,
//! which now means a walk over every cached page. So only large transactions get the large cache,
//! on a connection of their own. Everything else reads through the map.

use std::sync::Mutex;

use anyhow::Result;
use rusqlite::{Connection, Params, Statement};

use super::{Commit, Engine, Setup};
use crate::workload::Entry;

pub const SETTINGS: &str = "a WITHOUT ROWID table, prepared statements, mapped reads, fdatasync; \
    a rollback journal for the load, then WAL with synchronous=FULL, or NORMAL for unsynced \
    commits; the full cache for large transactions and 8 MiB for small ones, which is faster";

const SMALL_CACHE: usize = 8 << 20;
const PUT: &str = "INSERT INTO main VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2";

pub struct Sqlite {
    setup: Setup,
    /// A mutex queues writers at less cost than SQLite's busy handler, which sleeps.
    writer: Mutex<Option<(Connection, Commit)>>,
    idle_readers: Mutex<Vec<Connection>>,
}

impl Sqlite {
    fn connect(&self, journal: &str, cache: usize) -> Result<Connection> {
        let connection = Connection::open(self.setup.dir.join("sqlite"))?;
        connection.execute_batch(&format!(
            "PRAGMA journal_mode = {journal}; PRAGMA synchronous = FULL;
             PRAGMA cache_size = -{}; PRAGMA mmap_size = {};
             CREATE TABLE IF NOT EXISTS main (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID",
            cache >> 10,
            self.setup.cache,
        ))?;
        Ok(connection)
    }

    fn read(&self, sql: &str, many: bool, read: impl Work) -> Result<()> {
        // Any other connection would drop its cache and its map after each of the writer's commits.
        if let Ok(Some((connection, _))) = self.writer.try_lock().as_deref() {
            return run(connection, sql, many, read);
        }
        let idle = self.idle_readers.lock().unwrap().pop();
        let connection = idle.map_or_else(|| self.connect("WAL", SMALL_CACHE), Ok)?;
        run(&connection, sql, many, read)?;
        self.idle_readers.lock().unwrap().push(connection);
        Ok(())
    }
}

trait Work: FnOnce(&mut Statement) -> Result<()> {}
impl<F: FnOnce(&mut Statement) -> Result<()>> Work for F {}

/// Does `work` in one transaction, which needs no `BEGIN` unless it runs `sql` many times.
fn run(connection: &Connection, sql: &str, many: bool, work: impl Work) -> Result<()> {
    let control = |sql| if many { connection.prepare_cached(sql)?.execute([]) } else { Ok(0) };
    control("BEGIN")?;
    work(&mut *connection.prepare_cached(sql)?)?;
    control("COMMIT")?;
    Ok(())
}

fn is_many(items: &impl Iterator) -> bool {
    items.size_hint().1 != Some(1)
}

fn execute_each(
    connection: &Connection,
    sql: &str,
    mut rows: impl Iterator<Item: Params>,
) -> Result<()> {
    run(connection, sql, is_many(&rows), |query| {
        Ok(rows.try_for_each(|row| query.execute(row).map(drop))?)
    })
}

impl Engine for Sqlite {
    // It checkpoints after every thousand pages.
    const DEFERS_WORK: bool = false;

    fn open(setup: &Setup) -> Result<Self> {
        Ok(Self { setup: setup.clone(), writer: Mutex::default(), idle_readers: Mutex::default() })
    }

    fn load<'a>(&self, entries: impl Iterator<Item = Entry<'a>>) -> Result<()> {
        // An empty file has nothing to journal, while WAL would write every page twice.
        execute_each(&self.connect("DELETE", self.setup.cache)?, PUT, entries)
    }

    fn put<'a>(&self, entries: impl Iterator<Item = Entry<'a>>, commit: Commit) -> Result<()> {
        let mut writer = self.writer.lock().unwrap();
        let (connection, mode) = match &mut *writer {
            Some(writer) => writer,
            none => none.insert((self.connect("WAL", SMALL_CACHE)?, Commit::Synced)),
        };
        if std::mem::replace(mode, commit) != commit {
            let level = if commit == Commit::Synced { "FULL" } else { "NORMAL" };
            connection.pragma_update(None, "synchronous", level)?;
        }
        execute_each(connection, PUT, entries)
    }

    fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let connection = self.connect("WAL", self.setup.cache)?;
        execute_each(&connection, "DELETE FROM main WHERE key = ?1", keys.map(|key| [key]))
    }

    fn get<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.read("SELECT value FROM main WHERE key = ?1", is_many(&keys), |query| {
            for key in keys {
                if let Some(row) = query.query([key])?.next()? {
                    visit(row.get_ref(0)?.as_blob()?);
                }
            }
            Ok(())
        })
    }

    fn scan<'a>(
        &self,
        starts: impl Iterator<Item = &'a [u8]>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        self.read(
            "SELECT key, value FROM main WHERE key >= ?1 ORDER BY key",
            is_many(&starts),
            |query| {
                for start in starts {
                    let mut rows = query.query([start])?;
                    for _ in 0..limit {
                        let Some(row) = rows.next()? else { break };
                        visit(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
                    }
                }
                Ok(())
            },
        )
    }

    fn settle(&self) -> Result<()> {
        Ok(self.connect("WAL", SMALL_CACHE)?.execute_batch("PRAGMA wal_checkpoint(RESTART)")?)
    }
}
