//! GlueSQL's transactions as latewood's.

use gluesql_core::error::Result;
use gluesql_core::store::Transaction;
use latewood::{Key, ReadTable, ReadTransaction, TableDef, Value, WriteTransaction};

use crate::{Failure, LatewoodStorage, Outcome, refuse};

/// The transaction that a connection is in.
pub(crate) enum Active {
    Reading(ReadTransaction),
    Writing(Box<WriteTransaction>),
}

impl Active {
    pub(crate) fn with_table<K: Key, V: Value, T>(
        &self,
        table: TableDef<'_, K, V>,
        read: impl FnOnce(&ReadTable<'_, K, V>) -> Outcome<T>,
    ) -> Outcome<T> {
        match self {
            Self::Reading(txn) => read(&txn.open_table(table)?),
            Self::Writing(txn) => read(&*txn.open_table(table)?),
        }
    }

    /// Asked before reading a table that may be missing, since a writer would create it.
    pub(crate) fn has_table(&self, name: &str) -> Outcome<bool> {
        let info = match self {
            Self::Reading(txn) => txn.table_info(name),
            Self::Writing(txn) => txn.table_info(name),
        };
        Ok(info?.is_some())
    }
}

impl LatewoodStorage {
    /// Reads in the open transaction, or in a snapshot: GlueSQL plans a statement before it begins one.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&Active) -> Outcome<T>) -> Result<T> {
        Ok(match &self.active {
            Some(active) => read(active)?,
            None => read(&Active::Reading(self.db.begin_read().map_err(Failure::from)?))?,
        })
    }

    /// Makes a change as a whole or not at all. GlueSQL does not roll back a statement that fails
    /// inside `BEGIN`, so a savepoint does.
    pub(crate) fn write(
        &mut self,
        change: impl FnOnce(&WriteTransaction) -> Outcome<()>,
    ) -> Result<()> {
        let attempt = || match &mut self.active {
            _ if self.read_only => refuse("this connection is read-only"),
            Some(Active::Writing(txn)) => {
                let before = txn.savepoint()?;
                let outcome = change(txn);
                if outcome.is_err() {
                    txn.rollback_to(&before)?;
                }
                txn.release(before)?;
                outcome
            }
            _ => {
                let txn = self.db.begin_write()?;
                change(&txn)?;
                Ok(txn.commit()?)
            }
        };
        Ok(attempt()?)
    }

    fn start(&self) -> Outcome<Active> {
        Ok(match self.read_only {
            true => Active::Reading(self.db.begin_read()?),
            false => Active::Writing(Box::new(self.db.begin_write()?)),
        })
    }
}

impl Transaction for LatewoodStorage {
    /// Returns whether GlueSQL is to end the transaction with the statement.
    fn begin(&mut self, autocommit: bool) -> Result<bool> {
        match (&self.active, autocommit) {
            (Some(_), true) => Ok(false),
            (Some(_), false) => Ok(refuse("a transaction is already open")?),
            (None, _) => {
                self.active = Some(self.start()?);
                Ok(autocommit)
            }
        }
    }

    fn rollback(&mut self) -> Result<()> {
        self.active = None;
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        if let Some(Active::Writing(txn)) = self.active.take() {
            txn.commit().map_err(Failure::from)?;
        }
        Ok(())
    }
}
