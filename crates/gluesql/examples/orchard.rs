//! Runs SQL against a file, reopens it, and counts the pages that a query reads with and without
//! an index.
//!
//! `cargo run -p latewood-gluesql --example orchard [NEW_FILE]`

use std::error::Error;
use std::path::PathBuf;

use gluesql_core::prelude::{Glue, Payload};
use latewood::Database;
use latewood_gluesql::LatewoodStorage;

const TREES: u32 = 50_000;

fn main() -> Result<(), Box<dyn Error>> {
    let scratch = tempfile::tempdir()?;
    let path = std::env::args_os().nth(1).map_or(scratch.path().join("orchard.lw"), PathBuf::from);

    let mut glue = Glue::new(LatewoodStorage::new(Database::create(&path)?));
    glue.execute("BEGIN")?;
    glue.execute("CREATE TABLE trees (id INT PRIMARY KEY, tag INT, label INT, notes TEXT)")?;
    glue.execute("CREATE INDEX by_tag ON trees (tag)")?;
    // The two columns hold the same numbers, and only `tag` is indexed.
    glue.execute(format!(
        "INSERT INTO trees
         SELECT N, N * 7919 % {TREES}, N * 7919 % {TREES}, REPEAT('pruned in winter; ', 10)
         FROM SERIES({TREES})"
    ))?;
    glue.execute("COMMIT")?;
    drop(glue);

    for column in ["tag", "label"] {
        let db = Database::open(&path)?;
        let mut glue = Glue::new(LatewoodStorage::read_only(db.clone()));
        let (query, before) =
            (format!("SELECT id FROM trees WHERE {column} = 4242"), db.counters());
        let [Payload::Select { rows, .. }] = &glue.execute(&query)?[..] else {
            return Err("a query must give rows".into());
        };
        let cost = db.counters() - before;
        println!("{query}\n  {rows:?}");
        println!("  {} page reads, {} from disk", cost.page_reads, cost.disk_reads);
    }
    Ok(())
}
