//! Building a tree from the bottom up, out of entries that arrive in order.

use std::ops::Range;

use latewood_pager::{ReadPages, Transaction, Writers};

use crate::blob::BlobWriter;
use crate::codec::{Compression, FRAME_LEN, Sample};
use crate::deal::{Dealer, Style};
use crate::descriptor::Descriptor;
use crate::error::{Error, Result, damaged};
use crate::node::{self, Cell, Kind, Node, NodeMut, Payload, compare};
use crate::run::Run;
use crate::value::Stored;

/// The last pages of a level are held back, so that the final deal can give each its minimum.
const PAGES_HELD_BACK: usize = 3;
/// A level is looked at again once it has grown by about this many pages.
const PAGES_PER_FLUSH: usize = 24;

/// The first entries of a load, which wait for the dictionary that is to be trained on them.
#[derive(Default)]
struct Waiting {
    /// Each is a key, a value or a reference, and whether it is a reference.
    entries: Vec<(Vec<u8>, Vec<u8>, bool)>,
    bytes: usize,
}

struct Level {
    run: Run,
    /// The weight pushed since the last flush.
    unflushed: usize,
}

/// Loads an empty tree. It keeps a few pages of each level in memory, whatever the tree's size.
///
/// Until [`Builder::finish`] the pages belong to no tree, so a builder that is dropped must be
/// followed by a rollback.
pub struct Builder<'a> {
    tree: &'a Descriptor,
    txn: &'a Transaction,
    fill: f64,
    levels: Vec<Level>,
    waiting: Option<Waiting>,
    len: u64,
    leaves: usize,
}

/// Refuses a fill that is not above 0 and at most 1.
pub fn check_fill(fill: f64) -> Result<()> {
    if fill > 0.0 && fill <= 1.0 { Ok(()) } else { Err(Error::InvalidFill(fill)) }
}

impl<'a> Builder<'a> {
    pub(crate) fn new(tree: &'a Descriptor, txn: &'a Transaction, fill: f64) -> Result<Self> {
        check_fill(fill)?;
        let root = node::read(txn, tree.root, Kind::Node, None)?;
        let root = Node::new(&root);
        if root.count() > 0 || !root.is_leaf() {
            return Err(Error::NotEmpty);
        }
        let levels = vec![Level { run: Run::new(0), unflushed: 0 }];
        let waiting =
            tree.blobs.is_due_for_training(usize::MAX, txn.page_size()).then(Waiting::default);
        Ok(Builder { tree, txn, fill, levels, waiting, len: 0, leaves: 0 })
    }

    /// Adds an entry whose key is above all those before. A refused entry leaves the builder as it was.
    #[inline]
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.tree.check_limits(key.len(), value.len())?;
        self.push_stored(key, Payload { bytes: value, is_blob: false })
    }

    /// The same for a value of another tree, which is in `pages`. A long one is never in memory whole.
    pub fn push_copy<P>(&mut self, key: &[u8], value: Stored, pages: &P) -> Result<()>
    where
        P: ReadPages + ?Sized,
    {
        let blob = match value {
            Stored::Inline(value) => return self.push(key, value),
            Stored::Blob(blob) if blob.len() > FRAME_LEN && !self.tree.blobs.are_chains() => blob,
            Stored::Blob(_) => return self.push(key, &value.to_vec(pages)?),
        };
        self.tree.check_limits(key.len(), blob.len())?;
        self.ensure_ascending(key)?;
        let (op, mut reference) = (self.txn.operation(Writers::One), Vec::new());
        let mut writer = BlobWriter::new(&self.tree.blobs, self.tree.root);
        blob.reader(pages)?.for_each_chunk(pages, |bytes| writer.push(&op, bytes))?;
        writer.finish(&op, &[], key.len(), &mut reference)?;
        self.push_stored(key, Payload { bytes: &reference, is_blob: true })
    }

    /// Whether the references of another tree in this file mean the same in this one.
    pub(crate) fn can_keep_blobs_of(&self, other: &Descriptor) -> bool {
        [self.tree, other].iter().all(|tree| tree.blobs.compression() == Compression::None)
    }

    #[inline]
    fn ensure_ascending(&self, key: &[u8]) -> Result<()> {
        let leaves = &self.levels[0].run;
        let (last, position) = match &self.waiting {
            Some(Waiting { entries, .. }) => {
                (entries.last().map(|(key, ..)| &key[..]), entries.len() as u64)
            }
            None => (leaves.len().checked_sub(1).map(|last| leaves.key(last)), self.len),
        };
        let is_ascending = last.is_none_or(|last| compare(last, key).is_lt());
        if is_ascending { Ok(()) } else { Err(Error::Unsorted { position }) }
    }

    #[cold]
    fn wait(&mut self, key: &[u8], value: Payload) -> Result<()> {
        let (mut bytes, mut is_blob) = (Vec::new(), value.is_blob);
        if !is_blob && value.bytes.len() > FRAME_LEN {
            let op = self.txn.operation(Writers::One);
            is_blob = self.tree.prepare_cell(&op, key, value.bytes, &mut bytes)?.value.is_blob;
        } else {
            bytes = value.bytes.to_vec();
        }
        let waiting = self.waiting.get_or_insert_default();
        waiting.bytes += size_of::<(Vec<u8>, Vec<u8>, bool)>() + key.len() + bytes.len();
        waiting.entries.push((key.to_vec(), bytes, is_blob));
        let is_due = self.tree.blobs.is_due_for_training(waiting.bytes, self.txn.page_size());
        if is_due { self.end_waiting() } else { Ok(()) }
    }

    /// Trains on the entries that wait, if any do, and adds them.
    fn end_waiting(&mut self) -> Result<()> {
        let Some(Waiting { entries, .. }) = self.waiting.take() else { return Ok(()) };
        let (blobs, mut sample) = (&self.tree.blobs, Sample::new());
        for (_, value, is_blob) in &entries {
            if !is_blob && blobs.suits_dictionary(value.len()) {
                sample.offer(|| Ok::<_, Error>(value.clone()))?;
            }
        }
        if let Some(trained) = sample.train(None) {
            blobs.adopt(&self.txn.operation(Writers::One), self.tree.root, &trained)?;
        }
        entries.iter().try_for_each(|&(ref key, ref bytes, is_blob)| {
            self.push_stored(key, Payload { bytes, is_blob })
        })
    }

    /// As `push`, for a value that may be in blob pages already.
    #[inline]
    pub(crate) fn push_stored(&mut self, key: &[u8], value: Payload) -> Result<()> {
        self.ensure_ascending(key)?;
        if self.waiting.is_some() {
            return self.wait(key, value);
        }
        let mut reference = Vec::new();
        let cell = if value.is_blob || !self.tree.may_need_blob(key.len(), value.bytes.len()) {
            self.tree.cell(key, value)
        } else {
            let op = self.txn.operation(Writers::One);
            self.tree.prepare_cell(&op, key, value.bytes, &mut reference)?
        };
        self.push_cell(0, cell);
        self.len += 1;
        self.flush_if_due(0)
    }

    #[inline]
    fn push_cell(&mut self, level: usize, cell: Cell) {
        self.levels[level].unflushed += cell.cost(0, false).max(self.tree.rules.unit);
        self.levels[level].run.push(cell);
    }

    #[inline]
    fn flush_if_due(&mut self, level: usize) -> Result<()> {
        let is_due = self.levels[level].unflushed >= PAGES_PER_FLUSH * self.tree.rules.space;
        if is_due { self.flush(level) } else { Ok(()) }
    }

    /// Writes all but the last few pages of a level.
    fn flush(&mut self, level: usize) -> Result<()> {
        let run = self.take(level);
        let portions = self.portions_at_fill(&run);
        let written = portions.len().saturating_sub(PAGES_HELD_BACK);
        portions[..written].iter().try_for_each(|portion| self.emit(&run, portion.clone()))?;
        self.levels[level] =
            Level { run: run.slice(portions[written].start..run.len()), unflushed: 0 };
        Ok(())
    }

    fn take(&mut self, level: usize) -> Run {
        std::mem::replace(&mut self.levels[level].run, Run::new(level as u8))
    }

    /// Cuts a run from the left into pages at the chosen fill. The last may have any size.
    fn portions_at_fill(&self, run: &Run) -> Vec<Range<usize>> {
        let rules = &self.tree.rules;
        let (minimum, gap) = (rules.minimum(run.level), usize::from(rules.promotes(run.level)));
        let dealer = Dealer::new(run, rules).filling(self.fill);
        let mut portions = Vec::new();
        let mut start = 0;
        while start < run.len() {
            let mut end = dealer.longest_from(start, run.len()).max(start + 1);
            while end < run.len()
                && minimum.is_missed_by(end - start, run.size(rules, start..end))
                && run.fits(rules, start..end + 1)
            {
                end += 1;
            }
            portions.push(start..end);
            start = end + gap;
        }
        portions
    }

    /// Writes one page, and hands it to the level above with the separator that follows it.
    fn emit(&mut self, run: &Run, portion: Range<usize>) -> Result<()> {
        let write =
            |page: &mut [u8]| run.write(&self.tree.rules, portion.clone(), &mut NodeMut(page));
        let id = self.txn.operation(Writers::One).allocate_with(write)?;
        self.leaves += usize::from(run.level == 0);
        let above = usize::from(run.level) + 1;
        if above == self.levels.len() {
            self.levels.push(Level { run: Run::new(above as u8), unflushed: 0 });
        }
        let parent = &mut self.levels[above].run;
        parent.set_child(parent.len(), Some(id));
        if portion.end < run.len() {
            self.flush_if_due(above)?;
            self.push_cell(above, run.separator(&self.tree.rules, portion.end));
        }
        Ok(())
    }

    /// Writes what is held back, and makes the entries the tree's.
    pub fn finish(mut self) -> Result<()> {
        self.end_waiting()?;
        let (rules, root) = (&self.tree.rules, self.tree.root);
        if self.len == 0 {
            return Ok(());
        }
        for level in 0.. {
            let run = self.take(level);
            let dealer = Dealer::new(&run, rules);
            let most = dealer.portions_of(rules.minimum(run.level).weight);
            let wanted = self.portions_at_fill(&run).len().min(most);
            let deal = |least| dealer.deal_at_least(least, Style::Even);
            let portions = deal(wanted).or_else(|| deal(1));
            let portions =
                portions.ok_or_else(|| damaged(root, "its cells cannot be dealt over pages"))?;
            if level + 1 == self.levels.len() && portions.len() == 1 {
                let op = self.txn.operation(Writers::One);
                run.write(rules, run.all(), &mut NodeMut(op.exclusive(root)?.bytes_mut()?));
                break;
            }
            portions.into_iter().try_for_each(|portion| self.emit(&run, portion))?;
        }
        self.tree.add_to_len(self.len as i64, Writers::One);
        self.tree.replace_leaves(1, self.leaves.max(1));
        Ok(())
    }
}
