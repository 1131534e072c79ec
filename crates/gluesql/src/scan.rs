//! Scans that keep no table open between rows.
//!
//! A write transaction lends each table once, while a self-join or a subquery scans one table twice
//! at a time. So a scan reads a batch of rows, lets the table go, and later resumes by key.

use gluesql_core::store::RowIter;

use crate::rows::Row;
use crate::transaction::Active;
use crate::{Failure, LatewoodStorage, Outcome};

/// Batches start small, for `LIMIT`, and double up to this many rows.
pub(crate) const MAX_BATCH: usize = 1024;

/// The rows of every batch that `next` returns, until one is shorter than it was allowed to be.
pub(crate) fn in_batches<'a>(
    storage: &'a LatewoodStorage,
    mut next: impl FnMut(&Active, usize) -> Outcome<Vec<Row>> + 'a,
) -> gluesql_core::error::Result<RowIter<'a>> {
    // Outside a transaction, all batches must still come from one snapshot.
    let snapshot = storage.active.is_none().then(|| storage.db.begin_read());
    let snapshot = snapshot.transpose().map_err(Failure::from)?.map(Active::Reading);
    let mut next_limit = Some(8);
    let batches = std::iter::from_fn(move || {
        let limit = next_limit.take()?;
        Some(match next(storage.active.as_ref().or(snapshot.as_ref())?, limit) {
            Ok(rows) => {
                next_limit = (rows.len() == limit).then_some(MAX_BATCH.min(2 * limit));
                rows.into_iter().map(Ok).collect()
            }
            Err(failure) => vec![Err(failure.into())],
        })
    });
    Ok(Box::new(batches.flatten()))
}
