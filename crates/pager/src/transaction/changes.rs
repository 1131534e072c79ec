//! What the transaction has changed, scope by scope, and its undoing.

use std::sync::Arc;

use super::read_pages::{ensure_exists, next_unused};
use crate::cache::{Commit, Contents, OldVersion, OldVersions, Superseded};
use crate::format::{Feature, Features, Summary};
use crate::pool::Frame;
use crate::weight::Load;
use crate::{Envelope, Error, PageId, Result, Seq};

/// Pages that have changed since a checkpoint began. A transaction's share of either kind can be negative.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dirty {
    written: i64,
    freed: i64,
    /// That of those which are written, or more.
    load: Load,
}

impl Dirty {
    /// Those that may need a slot.
    pub(crate) fn written(self) -> u64 {
        self.written.max(0) as u64
    }

    pub(crate) fn all(self) -> u64 {
        (self.written + self.freed).max(0) as u64
    }

    pub(crate) fn with_load(self, load: Load) -> Self {
        Self { load, ..self }
    }

    /// The slots that they can make do with, if they lie in so many `leaves` of the page table.
    pub(crate) fn least_slots(self, leaves: u64) -> u64 {
        self.load.slots(self.written(), leaves)
    }

    /// About how many they take if there is room, and some light pages get new bases. A freed page counts too.
    pub(crate) fn likely_slots(self) -> u64 {
        let (written, least) = (self.written(), self.least_slots(0));
        let spared = written - least;
        // Few do while patches are small, and up to half as they near their limit.
        let new_bases = (least.saturating_mul(4 * least) / written.max(1)).min(spared / 2);
        self.all().saturating_sub(spared) + new_bases
    }

    fn of_kind(&mut self, is_unused: bool) -> &mut i64 {
        if is_unused { &mut self.freed } else { &mut self.written }
    }
}

impl std::ops::Add for Dirty {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self {
            written: self.written + more.written,
            freed: self.freed + more.freed,
            load: self.load + more.load,
        }
    }
}

/// All that a rollback puts back, apart from versions.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub page_limit: u32,
    /// See [`Commit::page_span`].
    pub page_span: u32,
    pub first_unused: Option<PageId>,
    pub features: Features,
    /// What the transaction has added to the next checkpoint's work.
    pub newly_dirty: Dirty,
}

/// The whole transaction, or what it has done since a savepoint.
struct Scope {
    /// Versions born later belong to this scope alone, and are changed in place.
    floor: Seq,
    at_start: State,
    /// The heads that it found, for the pages that it changed.
    replaced: OldVersions,
}

pub(super) struct Changes {
    previous: Arc<Commit>,
    /// Versions born later than this are not in the last checkpoint begun.
    checkpointed: Seq,
    /// The birth of the versions made now.
    working: Seq,
    state: State,
    innermost: Scope,
    /// The scopes around it, outermost first.
    outer: Vec<Scope>,
    /// Replaces that of the commit before.
    pub new_envelope: Option<Arc<Envelope>>,
}

impl Changes {
    pub(super) fn new(previous: Arc<Commit>, checkpointed: Seq) -> Self {
        let Summary { page_limit, first_unused, features, .. } = previous.summary;
        let state = State {
            page_limit,
            page_span: previous.page_span,
            first_unused,
            features,
            newly_dirty: Dirty::default(),
        };
        let innermost =
            Scope { floor: previous.seq, at_start: state, replaced: OldVersions::default() };
        Self {
            checkpointed,
            working: previous.seq.next(),
            state,
            innermost,
            outer: Vec::new(),
            new_envelope: None,
            previous,
        }
    }

    pub(super) fn state(&self) -> State {
        self.state
    }

    pub(super) fn working(&self) -> Seq {
        self.working
    }

    pub(super) fn floor(&self) -> Seq {
        self.innermost.floor
    }

    /// Whether nothing was committed since the last checkpoint began.
    pub(super) fn follows_checkpoint(&self) -> bool {
        self.previous.seq == self.checkpointed
    }

    pub(super) fn require(&mut self, feature: Feature) {
        self.state.features = self.state.features.with(feature);
    }

    /// Takes a page number that is not in use.
    pub(super) fn take_number(&mut self) -> Result<PageId> {
        if let Some(page) = self.state.first_unused {
            self.state.first_unused = self.unused_after(page)?;
            return Ok(page);
        }
        let number = self.state.page_limit;
        self.state.page_limit = number.checked_add(1).ok_or(Error::FileLimit)?;
        self.state.page_span = self.state.page_span.max(self.state.page_limit);
        PageId::new(number).ok_or(Error::FileLimit)
    }

    fn unused_after(&self, page: PageId) -> Result<Option<PageId>> {
        ensure_exists(page, self.state.page_limit)?;
        next_unused(page, self.previous.cache.table().home(page, Seq::NEWEST)?)
    }

    /// Puts a page, latched exclusively, on the list of unused numbers.
    pub(super) fn give_up_number(&mut self, page: PageId) -> Result<()> {
        self.supersede(page, Contents::Unused { next: self.state.first_unused })?;
        self.state.first_unused = Some(page);
        Ok(())
    }

    /// Sorts the list of unused numbers, lowest first, and lowers the page limit past those at the end.
    pub(super) fn sort_unused(&mut self) -> Result<()> {
        let (mut links, mut unused) = (Vec::new(), self.state.first_unused);
        while let Some(page) = unused {
            if links.len() >= self.state.page_limit as usize {
                return Err(Error::damaged_page(
                    page,
                    "the list of unused pages runs in a circle through it",
                ));
            }
            unused = self.unused_after(page)?;
            links.push((page, unused));
        }
        links.sort_unstable();
        while let Some((page, _)) =
            links.pop_if(|(page, _)| page.get() + 1 == self.state.page_limit)
        {
            // Its entry is about to go, so an older snapshot needs a version in its place.
            self.supersede(page, Contents::Unused { next: None })?;
            self.state.page_limit -= 1;
        }
        let mut next = None;
        for (page, old_next) in links.into_iter().rev() {
            if next != old_next {
                self.supersede(page, Contents::Unused { next })?;
            }
            next = Some(page);
        }
        self.state.first_unused = next;
        Ok(())
    }

    /// Gives a page a new version. It must be unused, or latched exclusively.
    ///
    /// Returns the frame, unless there is none or it [could not be had](Contents::SameFrame).
    pub(super) fn supersede(
        &mut self,
        page: PageId,
        contents: Contents<'_>,
    ) -> Result<Option<Frame>> {
        let Scope { floor, at_start, replaced } = &mut self.innermost;
        let can_be_seen = |born| born <= *floor && page.get() < at_start.page_span;
        let is_unused = matches!(contents, Contents::Unused { .. });
        let Some(Superseded { frame, old_born: born, was_unused }) =
            self.previous.cache.supersede(page, self.working, contents, can_be_seen)?
        else {
            return Ok(None);
        };
        if can_be_seen(born) {
            replaced.push(OldVersion { page, born });
        }
        *self.state.newly_dirty.of_kind(was_unused) -= i64::from(born > self.checkpointed);
        *self.state.newly_dirty.of_kind(is_unused) += 1;
        Ok(frame)
    }

    pub(super) fn begin_scope(&mut self) {
        let scope =
            Scope { floor: self.working, at_start: self.state, replaced: OldVersions::default() };
        self.outer.push(std::mem::replace(&mut self.innermost, scope));
        self.working = self.working.next();
    }

    /// Ends the innermost savepoint's scope, keeping its changes. Returns false if there is none.
    pub(super) fn end_scope(&mut self) -> bool {
        let Some(outer) = self.outer.pop() else { return false };
        let ended = std::mem::replace(&mut self.innermost, outer);
        let unseen = ended.replaced.bequeath(&mut self.innermost.replaced, self.innermost.floor);
        unseen.for_each(|version| self.previous.cache.forget(version));
        true
    }

    /// Undoes what the innermost scope has changed.
    pub(super) fn undo_scope(&mut self) {
        let (cache, at_start) = (&self.previous.cache, self.innermost.at_start);
        std::mem::take(&mut self.innermost.replaced).for_each(|version| cache.restore(version));
        (at_start.page_span..self.state.page_span)
            .filter_map(PageId::new)
            .for_each(|page| cache.unmake(page));
        self.state = at_start;
    }

    /// Turns the changes into a commit, which nothing can see yet. From here there is nothing to undo.
    pub(super) fn make_commit(&mut self, root: &[u8]) -> Arc<Commit> {
        while self.end_scope() {}
        let State { page_limit, page_span, first_unused, features, .. } = self.state;
        let envelope = self.new_envelope.take().or_else(|| self.previous.summary.envelope.clone());
        let summary = Summary { page_limit, first_unused, features, envelope, root: root.into() };
        let replaced = std::mem::take(&mut self.innermost.replaced);
        self.innermost.at_start = self.state;
        self.previous = self.previous.successor(self.working, summary, page_span, replaced);
        Arc::clone(&self.previous)
    }
}
