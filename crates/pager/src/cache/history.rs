//! Which commits can still be read, and so which old versions must stay.
//!
//! Each old version is filed under the newest live commit that sees it. When that commit goes, the
//! version passes to the next older one, or is dropped if it was born after that.

use std::collections::{BTreeMap, BinaryHeap};

use super::OldVersion;
use crate::ids::{PageId, Seq};
use crate::sync::Mutex;

/// The old versions that one commit or savepoint keeps. As a heap, they can pass down a long line of
/// commits or savepoints without being looked through at each.
#[derive(Default)]
pub(crate) struct OldVersions(BinaryHeap<(Seq, PageId)>);

impl OldVersions {
    pub(crate) fn push(&mut self, version: OldVersion) {
        self.0.push((version.born, version.page));
    }

    /// Passes the versions that `seq` sees to its `heir`, and returns the rest.
    pub(crate) fn bequeath(mut self, heir: &mut Self, seq: Seq) -> Self {
        let mut unseen = Vec::new();
        while self.0.peek().is_some_and(|&(born, _)| born > seq) {
            unseen.extend(self.0.pop());
        }
        heir.0.append(&mut self.0);
        Self(unseen.into())
    }

    pub(crate) fn for_each(self, mut visit: impl FnMut(OldVersion)) {
        self.0.into_iter().for_each(|(born, page)| visit(OldVersion { page, born }));
    }
}

#[derive(Default)]
pub(super) struct History(Mutex<BTreeMap<Seq, OldVersions>>);

impl History {
    /// Notes that `commit` is live, and is the newest to see `versions`.
    pub(super) fn file(&self, commit: Seq, versions: OldVersions) {
        self.0.lock().insert(commit, versions);
    }

    pub(super) fn newest(&self) -> Seq {
        self.0.lock().last_key_value().map_or(Seq(0), |(&commit, _)| commit)
    }

    /// Notes that `commit` is gone, and returns the versions that no other sees.
    pub(super) fn end(&self, commit: Seq) -> OldVersions {
        let mut commits = self.0.lock();
        let versions = commits.remove(&commit).unwrap_or_default();
        match commits.range_mut(..commit).next_back() {
            Some((&older, heir)) => versions.bequeath(heir, older),
            None => versions,
        }
    }
}
