//! An array over every `u32` that takes memory only where it is used, and is read without a lock.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const BRANCH: usize = 1 << 11;
const LEAF: usize = 1 << 10;

type Level<T, const N: usize> = OnceLock<Box<[T; N]>>;

pub(crate) struct Sparse<T> {
    /// The branch for the lowest indices. Few databases need another, so it is reached with one load less.
    first: Box<[Level<T, LEAF>; BRANCH]>,
    later: Level<Level<Level<T, LEAF>, BRANCH>, { BRANCH - 1 }>,
    leaves: AtomicUsize,
}

fn defaults<T: Default, const N: usize>() -> Box<[T; N]> {
    let items: Box<[T]> = (0..N).map(|_| T::default()).collect();
    items.try_into().unwrap_or_else(|_| unreachable!("{N} items were made"))
}

impl<T: Default> Sparse<T> {
    pub(crate) fn new() -> Self {
        Self { first: defaults(), later: OnceLock::new(), leaves: AtomicUsize::new(0) }
    }

    #[inline(always)]
    pub(crate) fn at(&self, index: u32) -> &T {
        let index = index as usize;
        let leaf = match self.first.get(index / LEAF).and_then(OnceLock::get) {
            Some(leaf) => leaf,
            None => self.find_or_make_leaf(index),
        };
        &leaf[index % LEAF]
    }

    #[cold]
    fn find_or_make_leaf(&self, index: usize) -> &[T; LEAF] {
        let branch = match (index / LEAF / BRANCH).checked_sub(1) {
            Some(later) => self.later.get_or_init(defaults)[later].get_or_init(defaults),
            None => &self.first,
        };
        let make_leaf = || {
            self.leaves.fetch_add(1, Relaxed);
            defaults()
        };
        branch[index / LEAF % BRANCH].get_or_init(make_leaf)
    }

    /// As `at`, but takes no memory: `None` stands for the default.
    pub(crate) fn get(&self, index: u32) -> Option<&T> {
        let index = index as usize;
        let branch = match (index / LEAF / BRANCH).checked_sub(1) {
            Some(later) => self.later.get()?[later].get()?,
            None => &self.first,
        };
        Some(&branch[index / LEAF % BRANCH].get()?[index % LEAF])
    }

    /// About how much memory the items take.
    pub(crate) fn bytes(&self) -> usize {
        self.leaves.load(Relaxed) * size_of::<[T; LEAF]>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_index_has_its_own_item_in_the_first_branch_and_beyond() {
        let (sparse, branch) = (Sparse::<AtomicUsize>::new(), (LEAF * BRANCH) as u32);
        let indices = [0, branch - 1, branch, 2 * branch - 1, 2 * branch, u32::MAX];
        for (nth, index) in indices.into_iter().enumerate() {
            assert!(sparse.get(index).is_none());
            assert_eq!(sparse.at(index).swap(nth + 1, Relaxed), 0);
        }
        for (nth, index) in indices.into_iter().enumerate() {
            assert_eq!(sparse.at(index).load(Relaxed), nth + 1);
            assert!(sparse.get(index).is_some_and(|item| std::ptr::eq(item, sparse.at(index))));
        }
        assert_eq!(sparse.bytes(), indices.len() * size_of::<[AtomicUsize; LEAF]>());
    }
}
