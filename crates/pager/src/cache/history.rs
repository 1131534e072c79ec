//! Which commits can still be read, and so which old versions must stay.
//!
//! Each old version is filed under the newest live commit that sees it. When that commit goes, the
//! version passes to the next older one, or is dropped if it was born after that.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::Cache;
use crate::PageId;
use crate::format::Summary;
use crate::ids::Seq;

/// Names a version that is no longer its page's head.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OldVersion {
    pub page: PageId,
    pub born: Seq,
}

pub(super) type History = BTreeMap<Seq, Vec<OldVersion>>;

/// One committed state of the database. Its versions live as long as it does (invariant 7).
pub(crate) struct Commit {
    pub cache: Arc<Cache>,
    pub seq: Seq,
    pub summary: Summary,
    pub memo: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Commit {
    pub(crate) fn new(cache: Arc<Cache>, seq: Seq, summary: Summary) -> Arc<Self> {
        cache.history.lock().insert(seq, Vec::new());
        Arc::new(Self { cache, seq, summary, memo: OnceLock::new() })
    }

    /// The commit after this one, which replaced the versions in `superseded`.
    pub(crate) fn successor(
        &self,
        seq: Seq,
        summary: Summary,
        superseded: Vec<OldVersion>,
    ) -> Arc<Self> {
        self.cache.history.lock().insert(self.seq, superseded);
        Self::new(Arc::clone(&self.cache), seq, summary)
    }
}

impl Drop for Commit {
    fn drop(&mut self) {
        let mut history = self.cache.history.lock();
        let mut unseen = history.remove(&self.seq).unwrap_or_default();
        if let Some((&older, kept)) = history.range_mut(..self.seq).next_back() {
            kept.extend(unseen.extract_if(.., |version| version.born <= older));
        }
        drop(history);
        unseen.into_iter().for_each(|version| self.cache.forget(version));
    }
}
