//! A [GlueSQL](https://gluesql.org) storage on latewood, with secondary indexes, transactions and
//! `ALTER TABLE`.
//!
//! ```
//! use gluesql_core::prelude::{Glue, Payload, Value};
//! use latewood::Database;
//! use latewood_gluesql::LatewoodStorage;
//!
//! let mut glue = Glue::new(LatewoodStorage::new(Database::in_memory()?));
//! glue.execute("CREATE TABLE trees (name TEXT PRIMARY KEY, height INT)")?;
//! glue.execute("CREATE INDEX by_height ON trees (height)")?;
//! glue.execute("INSERT INTO trees VALUES ('oak', 30), ('rowan', 12)")?;
//!
//! let tall = glue.execute("SELECT name FROM trees WHERE height > 20")?;
//! let Payload::Select { rows, .. } = &tall[0] else { unreachable!() };
//! assert_eq!(rows, &[[Value::Str("oak".into())]]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod alter;
mod catalog;
mod error;
mod index;
mod key;
mod rows;
mod transaction;

use std::fmt;

use gluesql_core::error::Result;
use gluesql_core::plan::StatementPlan;
use gluesql_core::planner;
use gluesql_core::store::{CustomFunction, CustomFunctionMut, Planner};
use latewood::Database;

use error::{Failure, Outcome, refuse};
use transaction::Active;

/// One SQL connection to a [`Database`]. A database can have many, and tables of other kinds too.
pub struct LatewoodStorage {
    db: Database,
    read_only: bool,
    active: Option<Active>,
}

impl LatewoodStorage {
    /// A connection that reads and writes.
    ///
    /// GlueSQL does not say in advance whether a statement will write, so each statement or
    /// transaction takes its turn as the database's one writer. That makes them serializable.
    pub fn new(db: Database) -> Self {
        Self { db, read_only: false, active: None }
    }

    /// A connection that only reads. Each statement or transaction sees one snapshot, and neither
    /// waits for a writer nor holds one up.
    pub fn read_only(db: Database) -> Self {
        Self { db, read_only: true, active: None }
    }

    /// The database underneath, for its counters, backups and checks.
    pub fn database(&self) -> &Database {
        &self.db
    }
}

impl fmt::Debug for LatewoodStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LatewoodStorage")
            .field("db", &self.db)
            .field("read_only", &self.read_only)
            .finish_non_exhaustive()
    }
}

impl Planner for LatewoodStorage {
    /// GlueSQL's usual passes, and the one that chooses indexes, which it leaves out by default.
    fn plan(&self, mut statement: StatementPlan) -> Result<StatementPlan> {
        let schemas = planner::fetch_schema_map(self, &statement)?;
        planner::validate(&schemas, &statement)?;
        statement = planner::plan_schemaless(&schemas, statement)?;
        for pass in [planner::plan_primary_key, planner::plan_index, planner::plan_hash_join] {
            statement = pass(&schemas, statement);
        }
        Ok(planner::plan_aggregate(statement))
    }
}

impl CustomFunction for LatewoodStorage {}
impl CustomFunctionMut for LatewoodStorage {}
