//! A tree, and everything that can be asked of it.

use std::fmt;

use latewood_pager::{Feature, Format, PageId, ReadPages, Transaction, Writers};

use crate::blob::{Blobs, SparsePages};
use crate::bulk_load::{Builder, check_fill};
use crate::codec::{Compression, Trained};
use crate::cursor::Cursor;
use crate::descriptor::Descriptor;
use crate::error::{Error, Result};
use crate::inspect::{self, Outline, Salvaged, Stats};
use crate::node::{Header, Node, NodeMut};
use crate::policy::{self, Axes};
use crate::report::Report;
use crate::route::Hop;
use crate::spec::{self, Policy};
use crate::stream::Stream;
use crate::update::bookmark::{self, Bookmark};
use crate::update::{self, Mode};
use crate::value::{Stored, Value};
use crate::{Encoded, KeyRange, ahead, estimate, lookup, upkeep};

/// One B-tree: its root, which never moves, its policy and its running totals.
///
/// A write changes the descriptor, which the caller stores with [`Tree::encode`] when it commits
/// and discards when it rolls back. Methods that take no [`Writers`] must have the tree to themselves.
#[derive(Clone)]
pub struct Tree {
    descriptor: Descriptor,
    policy: Policy,
    axes: Axes,
}

impl Tree {
    /// Makes an empty tree, which takes one page. A policy that the first release lacks flags the file.
    pub fn create(txn: &Transaction, policy: Policy) -> Result<Tree> {
        Tree::create_compressed(txn, policy, Compression::None)
    }

    /// The same for a tree whose values are compressed, which format 1 does not have.
    pub fn create_compressed(
        txn: &Transaction,
        policy: Policy,
        compression: Compression,
    ) -> Result<Tree> {
        assert!(txn.format() > Format::One || compression == Compression::None);
        if !spec::is_known_to_first_release(&policy) {
            txn.require(Feature::MorePolicies);
        }
        let op = txn.operation(Writers::One);
        let mut root = op.allocate()?;
        NodeMut(root.bytes_mut()?).clear(Header::LEAF);
        let (axes, rules) = policy::resolve(policy.axes(), txn.page_size());
        Ok(Tree {
            descriptor: Descriptor::empty(root.id(), rules, Blobs::new(txn.format(), compression)),
            policy,
            axes,
        })
    }

    /// The descriptor and the policy, for a catalog to store.
    pub fn encode(&self) -> Encoded {
        let mut bytes = Encoded::from_slice(&self.descriptor.encode());
        bytes.extend_from_slice(&spec::encode(&self.policy));
        self.descriptor.blobs.encode(&mut bytes);
        bytes
    }

    /// Reads back what [`Tree::encode`] wrote.
    pub fn decode(bytes: &[u8], page_size: usize) -> Result<Tree> {
        let bad = Error::BadDescriptor;
        let (descriptor, (policy, blobs)) = bytes
            .split_first_chunk()
            .and_then(|(descriptor, rest)| Some((descriptor, rest.split_first_chunk()?)))
            .ok_or(bad("it has the wrong length"))?;
        let policy = spec::decode(policy).ok_or(bad("its policy is unknown"))?;
        let (axes, rules) = policy::resolve(policy.axes(), page_size);
        Ok(Tree {
            descriptor: Descriptor::decode(descriptor, rules, Blobs::decode(blobs)?)?,
            policy,
            axes,
        })
    }

    /// How the tree splits and merges.
    pub fn policy(&self) -> Policy {
        self.policy
    }

    /// How the tree stores its values.
    pub fn compression(&self) -> Compression {
        self.descriptor.blobs.compression()
    }

    /// The number of entries.
    pub fn len(&self) -> u64 {
        self.descriptor.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of levels; 1 for a lone leaf. It reads the root.
    pub fn height<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<usize> {
        let root = Hop::root(self.descriptor.root).read(pages)?;
        Ok(usize::from(Node::new(&root).level()) + 1)
    }

    /// Looks a key up. While other threads write, `pages` must be an operation, which latches.
    #[inline]
    pub fn get<'a, P: ReadPages + ?Sized>(
        &'a self,
        pages: &'a P,
        key: &[u8],
    ) -> Result<Option<Value<'a>>> {
        lookup::get(&self.descriptor, pages, key)
    }

    /// Looks many keys up, in a snapshot faster than one by one, and calls `found` for each in order, with its
    /// index. No latches are coupled: nothing may write the tree meanwhile.
    pub fn get_many<'a, P: ReadPages + ?Sized, E: From<Error>>(
        &'a self,
        pages: &'a P,
        keys: &[impl AsRef<[u8]>],
        found: impl FnMut(usize, Option<Value<'a>>) -> Result<(), E>,
    ) -> Result<(), E> {
        lookup::get_many(&self.descriptor, pages, keys, found)
    }

    /// Asks storage for the leaves of `keys`, which are about to be read or written.
    pub fn read_ahead<'k, P: ReadPages + ?Sized>(
        &self,
        pages: &P,
        keys: impl Iterator<Item = &'k [u8]>,
    ) -> Result<()> {
        ahead::ask_for_paths(&self.descriptor, pages, keys)
    }

    /// A cursor that is not on an entry yet.
    #[inline]
    pub fn cursor<'a, P: ReadPages + ?Sized>(&'a self, pages: &'a P) -> Cursor<'a, P> {
        Cursor::new(&self.descriptor, pages)
    }

    /// About how many entries lie in a range. It reads two paths from the root.
    pub fn estimate<P: ReadPages + ?Sized>(&self, pages: &P, range: KeyRange) -> Result<u64> {
        estimate::estimate(&self.descriptor, pages, range)
    }

    /// Stores an entry. If the key was there, `old` is set to the value that it had.
    pub fn insert(
        &self,
        txn: &Transaction,
        writers: Writers,
        key: &[u8],
        value: &[u8],
        mode: Mode,
        old: Option<&mut Vec<u8>>,
    ) -> Result<Report> {
        self.descriptor.check_limits(key.len(), value.len())?;
        let op = txn.operation(writers);
        let report = update::insert(&op, &self.descriptor, &self.axes, key, value, mode, old)?;
        if !report.existed {
            self.descriptor.add_to_len(1, writers);
        }
        if writers == Writers::One {
            self.train_if_due(txn)?;
        }
        Ok(report)
    }

    #[inline]
    fn train_if_due(&self, txn: &Transaction) -> Result<()> {
        let is_due = self.descriptor.blobs.is_due_for_training(0, txn.page_size());
        if is_due { upkeep::train_first(&self.descriptor, &self.axes, txn) } else { Ok(()) }
    }

    /// Starts a value that is too long to hold in memory. Format 1 has no way to: each page of a blob
    /// says there how much follows it.
    pub fn stream<'a>(&'a self, txn: &'a Transaction) -> Option<Stream<'a>> {
        (!self.descriptor.blobs.are_chains())
            .then(|| Stream::new(&self.descriptor, &self.axes, txn))
    }

    /// Looks a key up in order to store it next. Returns what `read` makes of its value, and a bookmark
    /// that may spare [`insert_at`](Self::insert_at) a descent.
    pub fn get_for_update<T>(
        &self,
        txn: &Transaction,
        key: &[u8],
        read: impl FnOnce(Stored) -> Result<T>,
    ) -> Result<(Option<T>, Option<Bookmark>)> {
        bookmark::find(&txn.operation(Writers::One), &self.descriptor, &self.axes, key, read)
    }

    /// Stores an entry whose key has this `bookmark`. The tree must not have been written since.
    pub fn insert_at(
        &self,
        txn: &Transaction,
        bookmark: Bookmark,
        key: &[u8],
        value: &[u8],
    ) -> Result<Report> {
        self.descriptor.check_limits(key.len(), value.len())?;
        let op = txn.operation(Writers::One);
        let report = match bookmark::put(&op, &self.descriptor, &self.axes, bookmark, key, value)? {
            Some(report) => report,
            None => {
                update::insert(&op, &self.descriptor, &self.axes, key, value, Mode::Replace, None)?
            }
        };
        if !report.existed {
            self.descriptor.add_to_len(1, Writers::One);
        }
        self.train_if_due(txn).map(|()| report)
    }

    /// Removes an entry. If the key was there, `old` is set to the value that it had.
    pub fn remove(
        &self,
        txn: &Transaction,
        writers: Writers,
        key: &[u8],
        old: Option<&mut Vec<u8>>,
    ) -> Result<Report> {
        let op = txn.operation(writers);
        let report = update::remove(&op, &self.descriptor, &self.axes, key, old)?;
        if report.existed {
            self.descriptor.add_to_len(-1, writers);
        }
        Ok(report)
    }

    /// Starts a bulk load that makes nodes this full, or as full as the policy demands if that is more.
    pub fn builder<'a>(&'a self, txn: &'a Transaction, fill: f64) -> Result<Builder<'a>> {
        Builder::new(&self.descriptor, txn, fill)
    }

    /// Removes the entries of a range, and says how many there were. Subtrees that lie wholly within
    /// it are cut off and freed, without being restructured first.
    pub fn remove_range(&self, txn: &Transaction, range: KeyRange) -> Result<u64> {
        upkeep::remove_range(&self.descriptor, &self.axes, txn, range)
    }

    /// Removes every entry, and frees every page but the root.
    pub fn clear(&self, txn: &Transaction) -> Result<()> {
        upkeep::clear(&self.descriptor, txn)
    }

    /// Frees every page. The descriptor must not be used again.
    pub fn destroy(&self, txn: &Transaction) -> Result<()> {
        upkeep::destroy(&self.descriptor, txn, None)
    }

    /// Moves the entries to a new tree with this policy and fill, and destroys this one. Each old
    /// page is freed as soon as it has been read, and blobs that are not compressed stay where they are.
    pub fn rebuild(&self, txn: &Transaction, policy: Policy, fill: f64) -> Result<Tree> {
        self.rebuild_compressed(txn, policy, self.compression(), fill)
    }

    /// The same, to a tree with this compression.
    pub fn rebuild_compressed(
        &self,
        txn: &Transaction,
        policy: Policy,
        compression: Compression,
        fill: f64,
    ) -> Result<Tree> {
        check_fill(fill)?;
        let tree = Tree::create_compressed(txn, policy, compression)?;
        tree.learn_from(txn, self, txn)?;
        if [compression, self.compression()] == [Compression::None; 2] {
            tree.descriptor.blobs.inherit(&self.descriptor.blobs);
        }
        upkeep::destroy(&self.descriptor, txn, Some(tree.builder(txn, fill)?))?;
        Ok(tree)
    }

    /// Packs a few leaves full, starting with that of `from`, and returns the key to go on from. It
    /// takes no more than `most_leaves`, if it can help it.
    ///
    /// Starting from the empty key and going on until `None` repacks the whole tree in place. It is
    /// valid between steps, which may be committed and mixed with other writes.
    pub fn repack_step(
        &self,
        txn: &Transaction,
        from: &[u8],
        most_leaves: usize,
    ) -> Result<Option<Vec<u8>>> {
        upkeep::repack_step(&self.descriptor, &self.axes, txn, from, most_leaves)
    }

    /// Gives a new tree a dictionary, if it can use one, for the values of `other`, which is in `pages`.
    pub fn learn_from<P>(&self, txn: &Transaction, other: &Tree, pages: &P) -> Result<()>
    where
        P: ReadPages + ?Sized,
    {
        if self.descriptor.blobs.trains()
            && let (Some(trained), _) =
                upkeep::train(&other.descriptor, &self.descriptor, pages, usize::MAX)?
        {
            self.adopt(txn, &trained)?;
        }
        Ok(())
    }

    /// A dictionary for the values that the tree has now, if it can use one. It reads every leaf.
    pub fn train<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<Option<Trained>> {
        if !self.descriptor.blobs.trains() {
            return Ok(None);
        }
        Ok(upkeep::train(&self.descriptor, &self.descriptor, pages, usize::MAX)?.0)
    }

    /// Whether new values are compressed with a dictionary.
    pub fn has_dictionary(&self) -> bool {
        self.descriptor.blobs.has_dictionary()
    }

    /// Has new values compressed with `trained`. It does nothing while values still need the dictionary
    /// before last, which [`recompress_step`](Self::recompress_step) puts an end to.
    pub fn adopt(&self, txn: &Transaction, trained: &Trained) -> Result<()> {
        self.descriptor.blobs.adopt(&txn.operation(Writers::One), self.descriptor.root, trained)
    }

    /// Compresses a few values again with the current dictionary, and returns the key to go on from, as
    /// [`repack_step`](Self::repack_step) does.
    pub fn recompress_step(&self, txn: &Transaction, from: &[u8]) -> Result<Option<Vec<u8>>> {
        upkeep::recompress_step(&self.descriptor, &self.axes, txn, from)
    }

    /// The shared pages that can be emptied into the others. It reads all that have room.
    pub fn sparse_pages<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<SparsePages> {
        self.descriptor.blobs.sparse_pages(pages)
    }

    /// Moves one value's end out of the `sparse` pages, and returns the key to go on from, as
    /// [`repack_step`](Self::repack_step) does. It does no harm if `sparse` is out of date.
    pub fn move_ends_step(
        &self,
        txn: &Transaction,
        sparse: &mut SparsePages,
        from: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        upkeep::move_ends_step(&self.descriptor, &self.axes, txn, sparse, from)
    }

    /// Finishes every split that was put off. It reads the interior nodes.
    pub fn settle(&self, txn: &Transaction) -> Result<()> {
        upkeep::settle(&self.descriptor, &self.axes, txn)
    }

    /// The compression pass: repairs every node that is below its bound, as hysteresis and
    /// some `repair` choices allow.
    pub fn compress(&self, txn: &Transaction) -> Result<()> {
        upkeep::compress(&self.descriptor, &self.axes, txn, None)
    }

    /// The same for every node that is less than `fill` full. Above the policy's bound, a node is
    /// combined with up to seven siblings, if that frees a page.
    pub fn compress_below(&self, txn: &Transaction, fill: f64) -> Result<()> {
        check_fill(fill)?;
        upkeep::compress(&self.descriptor, &self.axes, txn, Some(fill))
    }

    /// Verifies the whole tree, blobs included, and calls `owns` once for each page that it uses.
    pub fn check<P, E>(&self, pages: &P, owns: impl FnMut(PageId) -> Result<(), E>) -> Result<(), E>
    where
        P: ReadPages + ?Sized,
        E: From<Error>,
    {
        inspect::check(&self.descriptor, &self.axes, pages, owns)
    }

    /// Measures the tree. It reads every node, but no value.
    pub fn stats<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<Stats> {
        inspect::stats(&self.descriptor, pages)
    }

    /// The tree's nodes, unless there are more than `node_limit`.
    pub fn outline<P: ReadPages + ?Sized>(
        &self,
        pages: &P,
        node_limit: usize,
    ) -> Result<Option<Outline>> {
        inspect::outline(&self.descriptor, pages, node_limit)
    }

    /// Calls `found` with every readable entry and every lost range, in key order. Only an error
    /// from `found` itself stops it.
    pub fn salvage<P, E>(
        &self,
        pages: &P,
        found: impl FnMut(Salvaged) -> Result<(), E>,
    ) -> Result<(), E>
    where
        P: ReadPages + ?Sized,
        E: From<Error>,
    {
        inspect::salvage(&self.descriptor, pages, found)
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Tree({}, {} entries, root {})", self.policy(), self.len(), self.descriptor.root)
    }
}
