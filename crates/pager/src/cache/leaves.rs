//! The leaves of the page table that are in memory.

use std::collections::VecDeque;

use super::number_map::NumberMap;
use crate::Result;

struct Leaf {
    bytes: Box<[u8]>,
    /// A checkpoint is changing it, and the file does not have it yet.
    is_retained: bool,
}

/// Those that are read longest ago go first.
pub(super) struct Leaves {
    budget: usize,
    loaded: NumberMap<u32, Leaf>,
    order: VecDeque<u32>,
}

impl Leaves {
    /// Keeps `budget` leaves, and any that are retained.
    pub(super) fn new(budget: usize) -> Self {
        Self { budget, loaded: NumberMap::default(), order: VecDeque::new() }
    }

    pub(super) fn get(
        &mut self,
        index: u32,
        read: impl FnOnce() -> Result<Box<[u8]>>,
    ) -> Result<&mut [u8]> {
        if !self.loaded.contains_key(&index) {
            let bytes = read()?;
            self.drop_newest_if_blank();
            self.keep_only(self.budget - 1);
            self.loaded.insert(index, Leaf { bytes, is_retained: false });
            self.order.push_back(index);
        }
        Ok(&mut self.loaded.get_mut(&index).expect("it was just loaded").bytes)
    }

    /// For a leaf that is loaded.
    pub(super) fn retain(&mut self, index: u32) {
        self.loaded.entry(index).and_modify(|leaf| leaf.is_retained = true);
    }

    pub(super) fn let_go(&mut self, index: u32) {
        self.loaded.entry(index).and_modify(|leaf| leaf.is_retained = false);
    }

    /// A transaction that grows the file meets many leaves that list nothing yet, and take no read to get.
    fn drop_newest_if_blank(&mut self) {
        let Some(&newest) = self.order.back() else { return };
        let Leaf { bytes, is_retained } = &self.loaded[&newest];
        if !is_retained && bytes.iter().all(|&byte| byte == 0) {
            self.order.pop_back();
            self.loaded.remove(&newest);
        }
    }

    fn keep_only(&mut self, most: usize) {
        for _ in 0..self.order.len() {
            let is_over = self.order.len() > most;
            let Some(index) = is_over.then(|| self.order.pop_front()).flatten() else { return };
            if self.loaded[&index].is_retained {
                self.order.push_back(index);
            } else {
                self.loaded.remove(&index);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blank_leaves_do_not_pile_up_unless_they_are_retained() {
        let mut leaves = Leaves::new(100);
        for index in 0..50 {
            leaves.get(index, || Ok(Box::new([0, u8::from(index == 10)]))).unwrap();
            if index == 20 {
                leaves.retain(index);
            }
        }
        assert_eq!((leaves.order, leaves.loaded.len()), ([10, 20, 49].into(), 3));
    }
}
