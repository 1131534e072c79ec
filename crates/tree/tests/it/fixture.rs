//! A tree in a transaction, and what most tests want to do with one.

use std::collections::HashSet;
use std::ops::Range;

use latewood_pager::{Counter, PageId, Pager, ReadPages, Snapshot, Transaction, Writers};
pub(crate) use latewood_seeds::fresh_rng as rng;
use latewood_tree::{Error, Mode, Outline, Policy, Report, Stats, Tree, validate};

/// For measurements that are compared with a fixed figure, which an unlucky seed could miss.
pub(crate) fn steady_rng() -> fastrand::Rng {
    fastrand::Rng::with_seed(1)
}

pub(crate) fn policy(text: &str) -> Policy {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

/// A number as a key that sorts as it does.
pub(crate) fn key(number: u32) -> [u8; 4] {
    number.to_be_bytes()
}

pub(crate) fn shuffled(numbers: Range<u32>, rng: &mut fastrand::Rng) -> Vec<u32> {
    let mut numbers: Vec<_> = numbers.collect();
    rng.shuffle(&mut numbers);
    numbers
}

pub(crate) type Entries = Vec<(Vec<u8>, Vec<u8>)>;

/// Every entry, by cursor.
pub(crate) fn entries(tree: &Tree, pages: &impl ReadPages) -> Result<Entries, Error> {
    let (mut cursor, mut entries) = (tree.cursor(pages), Vec::new());
    while cursor.next()? {
        entries.push((cursor.key().to_vec(), cursor.value().to_vec(pages)?));
    }
    Ok(entries)
}

/// The pages that the checker finds, each of which it must find once.
pub(crate) fn owned_pages(tree: &Tree, pages: &impl ReadPages) -> Result<HashSet<PageId>, Error> {
    let mut owned = HashSet::new();
    tree.check(pages, |page| {
        assert!(owned.insert(page), "page {page} has two owners");
        Ok::<(), Error>(())
    })?;
    Ok(owned)
}

pub(crate) struct Fixture {
    pub(crate) tree: Tree,
    pub(crate) txn: Transaction,
    pub(crate) pager: Pager,
}

impl Fixture {
    pub(crate) fn new(text: &str) -> Fixture {
        Fixture::with_pages(policy(text), 4096, 64 << 20)
    }

    pub(crate) fn with_pages(policy: Policy, page_size: usize, cache_bytes: usize) -> Fixture {
        let pager = Pager::in_memory(page_size, cache_bytes, validate).unwrap();
        let txn = pager.begin().unwrap();
        Fixture { tree: Tree::create(&txn, policy).unwrap(), txn, pager }
    }

    /// A tree of these numbers, inserted in this order.
    pub(crate) fn of(text: &str, numbers: impl IntoIterator<Item = u32>) -> Fixture {
        let fixture = Fixture::new(text);
        numbers.into_iter().for_each(|number| _ = fixture.insert(number));
        fixture
    }

    pub(crate) fn put(&self, key: &[u8], value: &[u8]) -> Report {
        self.tree.insert(&self.txn, Writers::One, key, value, Mode::Replace, None).unwrap()
    }

    pub(crate) fn delete(&self, key: &[u8]) -> Report {
        self.tree.remove(&self.txn, Writers::One, key, None).unwrap()
    }

    pub(crate) fn insert(&self, number: u32) -> Report {
        self.put(&key(number), &[])
    }

    pub(crate) fn remove(&self, number: u32) -> Report {
        self.delete(&key(number))
    }

    /// Those of `snapshot`, or else of the transaction.
    pub(crate) fn pages<'a>(&'a self, snapshot: Option<&'a Snapshot>) -> &'a dyn ReadPages {
        snapshot.map_or(&self.txn, |snapshot| snapshot)
    }

    pub(crate) fn stats(&self) -> Stats {
        self.tree.stats(&self.txn).unwrap()
    }

    pub(crate) fn outline(&self) -> Outline {
        self.tree.outline(&self.txn, usize::MAX).unwrap().unwrap()
    }

    /// The fewest keys of any node but the root.
    pub(crate) fn fewest_keys(&self) -> usize {
        self.outline().nodes[1..].iter().map(|node| node.keys.len()).min().unwrap()
    }

    pub(crate) fn entries(&self) -> Entries {
        entries(&self.tree, &self.txn).unwrap()
    }

    pub(crate) fn check(&self) {
        if let Err(error) = owned_pages(&self.tree, &self.txn) {
            panic!("{:?}: {error}", self.tree);
        }
    }

    /// How much some counters grow during `work`.
    pub(crate) fn count(&self, counters: &[Counter], work: impl FnOnce()) -> u64 {
        let total = || counters.iter().map(|&counter| self.txn.counters()[counter]).sum::<u64>();
        let before = total();
        work();
        total() - before
    }

    /// A tree of numbers as text, with its levels joined by ` / `.
    pub(crate) fn text(&self) -> String {
        let show = |bytes: &[u8]| {
            let mut padded = [0; 4];
            padded[..bytes.len()].copy_from_slice(bytes);
            u32::from_be_bytes(padded).to_string()
        };
        self.tree.outline(&self.txn, 1000).unwrap().unwrap().to_text(show).replace('\n', " / ")
    }

    /// Commits, proves that every page is either the tree's or unused, and begins again.
    pub(crate) fn commit(self) -> Fixture {
        self.pager.commit_by_checkpoint(self.txn, &self.tree.encode()).unwrap();
        let snapshot = self.pager.snapshot();
        let tree = Tree::decode(snapshot.root(), snapshot.page_size()).unwrap();
        let mut pages = owned_pages(&tree, &snapshot).unwrap();
        let visit = |page| {
            assert!(pages.insert(page), "page {page} is both used and unused");
            Ok(())
        };
        snapshot.unused_pages(visit).unwrap();
        assert_eq!(pages.len() + 1, snapshot.page_limit() as usize, "{tree:?} has leaked pages");
        Fixture { tree, txn: self.pager.begin().unwrap(), pager: self.pager }
    }
}
