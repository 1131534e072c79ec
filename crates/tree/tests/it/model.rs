//! Random operations against a `BTreeMap`, under every policy, with the checker after each.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use latewood_pager::{Snapshot, Writers};
use latewood_tree::{Error, Mode, Policy, max_key_len};

use crate::fixture::{Fixture, policy, rng};

/// What the keys and values of a trial look like.
#[derive(Clone, Copy, Debug)]
enum Shape {
    /// Small and of one size, so that an order's bounds hold exactly.
    Uniform,
    /// Small but of many sizes, so that the bounds by bytes are tight.
    Small,
    /// From empty to the limit, with blobs.
    Mixed,
    /// A few long prefixes, which a stray key takes away from a page.
    Prefixed,
    /// As `Small`, but most new keys are above all the others.
    Rising,
    /// Two heads in all, so that searches go by the bytes after them, which are few, or many and mostly zeros.
    Tied,
}

const SHAPES: [Shape; 4] = [Shape::Uniform, Shape::Small, Shape::Mixed, Shape::Prefixed];

struct Trial {
    fixture: Fixture,
    model: BTreeMap<Vec<u8>, Vec<u8>>,
    rng: Rng,
    shape: Shape,
    page_size: usize,
    /// Counts up or down so that some keys arrive in order.
    sequence: u16,
}

impl Trial {
    fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| [0, 1, b'a', 0xff][self.rng.usize(..4)]).collect()
    }

    fn new_key(&mut self, step: usize) -> Vec<u8> {
        let limit = max_key_len(self.page_size);
        self.sequence = self.sequence.wrapping_add_signed(if step % 256 < 128 { 1 } else { -2 });
        let number = if step % 128 < 40 { self.sequence } else { self.rng.u16(..) }.to_be_bytes();
        let (prefix, tail) = match self.shape {
            Shape::Uniform => return number.to_vec(),
            Shape::Small => (vec![7; self.rng.usize(..2) * 6], self.rng.usize(..4)),
            Shape::Rising => {
                let last = self
                    .model
                    .keys()
                    .next_back()
                    .map_or(0, |key| key[0] as u16 * 256 + key[1] as u16);
                let back = if step % 256 < 240 { 0 } else { self.rng.u16(..20) };
                return [&(last + 2).saturating_sub(back).to_be_bytes(), &self.bytes(step % 4)[..]]
                    .concat();
            }
            Shape::Tied => {
                // A few keys are long enough for a tag of two bytes.
                let longest_tail = if self.rng.u8(..8) == 0 { 90 } else { 5 };
                let (zeros, tail) = (self.rng.usize(..24), self.rng.usize(..=longest_tail));
                return [vec![self.rng.u8(..2)], vec![0; zeros], self.bytes(tail)].concat();
            }
            Shape::Mixed => {
                let len = [0, 3, 9, self.rng.usize(..limit), limit][self.rng.usize(..5)];
                return self.bytes(len);
            }
            Shape::Prefixed => {
                let len = [limit - 4, limit - 4, limit / 2, 0][self.rng.usize(..4)];
                (vec![self.rng.u8(..2); len], self.rng.usize(..3))
            }
        };
        [prefix, number.to_vec(), self.bytes(tail)].concat()
    }

    fn old_key(&mut self, step: usize) -> Vec<u8> {
        let at = if step % 200 < 30 { 0 } else { self.rng.usize(..=self.model.len()) };
        self.model.keys().nth(at).cloned().unwrap_or_else(|| self.new_key(step))
    }

    fn value(&mut self) -> Vec<u8> {
        let longest = match self.shape {
            Shape::Uniform => return self.bytes(8),
            Shape::Small | Shape::Rising => 12,
            Shape::Prefixed | Shape::Tied => 4,
            Shape::Mixed => [0, 12, self.page_size / 2, self.page_size * 3][self.rng.usize(..4)],
        };
        let len = self.rng.usize(..=longest);
        vec![self.rng.u8(..); len]
    }

    fn bound(&mut self, key: Vec<u8>) -> Bound<Vec<u8>> {
        match self.rng.u8(..16) {
            0 => Bound::Unbounded,
            1..8 => Bound::Included(key),
            _ => Bound::Excluded(key),
        }
    }

    fn insert(&mut self, key: Vec<u8>) {
        let (value, mut old) = (self.value(), Vec::new());
        let mode = if self.rng.u8(..4) == 0 { Mode::IfAbsent } else { Mode::Replace };
        let Fixture { tree, txn, .. } = &self.fixture;
        let report = tree.insert(txn, Writers::One, &key, &value, mode, Some(&mut old)).unwrap();
        assert_eq!(report.existed.then_some(&old), self.model.get(&key));
        if !report.existed || mode == Mode::Replace {
            self.model.insert(key, value);
        }
    }

    fn remove(&mut self, key: &[u8]) {
        let mut old = Vec::new();
        let Fixture { tree, txn, .. } = &self.fixture;
        let report = tree.remove(txn, Writers::One, key, Some(&mut old)).unwrap();
        assert_eq!(report.existed.then_some(old), self.model.remove(key));
    }

    fn remove_range(&mut self, step: usize) {
        let (start, width) = (self.old_key(step), self.rng.usize(..=self.model.len() / 2));
        let end = self.model.range(start.clone()..).nth(width).map(|(key, _)| key.clone());
        let end = end.unwrap_or_else(|| self.new_key(step));
        let (start, end) = (self.bound(start), self.bound(end));
        let range = (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice));
        let before = self.model.len();
        self.model.retain(|key, _| !RangeBounds::<[u8]>::contains(&range, &key[..]));
        let removed = self.fixture.tree.remove_range(&self.fixture.txn, range).unwrap();
        assert_eq!(removed as usize, before - self.model.len());
    }

    fn maintain(&mut self) {
        let Fixture { tree, txn, .. } = &mut self.fixture;
        match self.rng.u8(..4) {
            0 => {
                tree.settle(txn).unwrap();
                assert_eq!(tree.stats(txn).unwrap().pending_splits, 0);
            }
            1 if self.rng.bool() => tree.compress(txn).unwrap(),
            1 => tree.compress_below(txn, 1.0 - self.rng.f64()).unwrap(),
            2 => *tree = tree.rebuild(txn, tree.policy(), 1.0 - self.rng.f64()).unwrap(),
            _ => {
                let mut next = Some(Vec::new());
                while let Some(from) = next {
                    next = self
                        .fixture
                        .tree
                        .repack_step(&self.fixture.txn, &from, usize::MAX)
                        .unwrap();
                    self.fixture.check();
                }
            }
        }
    }

    /// Seeks, and then wanders in both directions.
    fn read(&mut self, step: usize, snapshot: Option<&Snapshot>) {
        let key = if self.rng.bool() { self.old_key(step) } else { self.new_key(step) };
        let bound = self.bound(key.clone());
        let (tree, pages) = (&self.fixture.tree, self.fixture.pages(snapshot));
        let found = tree.get(pages, &key).unwrap().map(|value| value.to_vec(pages).unwrap());
        assert_eq!(found.as_ref(), self.model.get(&key));

        let mut cursor = tree.cursor(pages);
        let mut expected = if self.rng.bool() {
            cursor.seek(bound.as_ref().map(Vec::as_slice)).unwrap();
            self.model.range((bound, Bound::Unbounded)).next()
        } else {
            cursor.seek_back(bound.as_ref().map(Vec::as_slice)).unwrap();
            self.model.range((Bound::Unbounded, bound)).next_back()
        };
        for _ in 0..12 {
            assert_eq!(cursor.is_on_entry(), expected.is_some());
            let Some((key, value)) = expected else { break };
            assert_eq!((cursor.key(), &cursor.value().to_vec(pages).unwrap()), (&key[..], value));
            expected = if self.rng.u8(..4) > step as u8 % 4 {
                cursor.next().unwrap();
                self.model.range::<Vec<u8>, _>((Bound::Excluded(key), Bound::Unbounded)).next()
            } else {
                cursor.prev().unwrap();
                self.model.range::<Vec<u8>, _>(..key).next_back()
            };
        }
    }

    fn step(&mut self, step: usize, inserts_per_hundred: usize) {
        match self.rng.usize(..500) {
            0 => self.remove_range(step),
            1 => self.maintain(),
            2..50 => {
                let key = self.old_key(step);
                self.insert(key);
            }
            _ if self.rng.usize(..100) < inserts_per_hundred => {
                let key = self.new_key(step);
                self.insert(key);
            }
            _ => {
                let key = self.old_key(step);
                self.remove(&key);
            }
        }
    }

    fn compare_everything(&self, snapshot: Option<&Snapshot>) {
        let (tree, pages) = (&self.fixture.tree, self.fixture.pages(snapshot));
        assert!(self.fixture.entries().iter().map(|(key, value)| (key, value)).eq(&self.model));
        let keys: Vec<_> =
            self.model.keys().flat_map(|key| [key.clone(), [key, &b"?"[..]].concat()]).collect();
        let mut seen = 0;
        tree.get_many(pages, &keys, |index, value| {
            assert_eq!(
                value.map(|value| value.to_vec(pages).unwrap()).as_ref(),
                self.model.get(&keys[index])
            );
            assert_eq!(std::mem::replace(&mut seen, index + 1), index);
            Ok::<(), Error>(())
        })
        .unwrap();
        assert_eq!(seen, keys.len());
    }
}

/// Grows a tree, churns it and empties it, in three phases of `steps`.
fn exercise(
    policy: Policy,
    shape: Shape,
    page_size: usize,
    steps: usize,
    check_every: usize,
    rng: &mut Rng,
) {
    println!("{policy}, {shape:?}, {page_size}");
    // The pool is small, so that pages are evicted and come back through the validator.
    let fixture = Fixture::with_pages(policy, page_size, 128 * page_size);
    let mut trial =
        Trial { fixture, model: BTreeMap::new(), rng: rng.fork(), shape, page_size, sequence: 100 };
    for inserts_per_hundred in [90, 50, 10] {
        for step in 0..steps {
            trial.step(step, inserts_per_hundred);
            if step % check_every == 0 {
                trial.fixture.check();
                trial.read(step / check_every, None);
            }
        }
        trial.compare_everything(None);
        trial.fixture = trial.fixture.commit();
        // A snapshot has a way of its own down the tree.
        let snapshot = trial.fixture.pager.snapshot();
        trial.compare_everything(Some(&snapshot));
        (0..30).for_each(|step| trial.read(step, Some(&snapshot)));
    }
    while let Some(key) = trial.model.keys().next_back().cloned() {
        trial.remove(&key);
    }
    assert_eq!(trial.fixture.commit().stats().pages, 1, "{policy}");
}

/// A policy with no order, and at its three smallest.
fn with_small_orders(text: &str) -> Vec<Policy> {
    let joint = if text.contains(':') { ',' } else { ':' };
    let ordered = (0..12).filter_map(|order| format!("{text}{joint}order={order}").parse().ok());
    text.parse().into_iter().chain(ordered.take(3)).collect()
}

/// Each value of a setting, as `setting=value,`. The refusal of any other lists them.
fn every(setting: &str) -> Vec<String> {
    let refusal = format!("dense:{setting}=?").parse::<Policy>().unwrap_err().to_string();
    let (_, values) = refusal.strip_suffix(", not `?`").unwrap().split_once("one of ").unwrap();
    values.split(", ").map(|value| format!("{setting}={value},")).collect()
}

/// Every supported choice on the axes, from each preset that brings behaviour of its own.
fn combinations() -> Vec<String> {
    let axes = [
        vec!["bplus:".to_owned(), "dense:".to_owned()],
        every("layout"),
        every("full"),
        every("parent"),
        [every("bound"), vec!["bound=floor,hysteresis=1,".to_owned()]].concat(),
        every("repair"),
        every("shift"),
    ];
    let all = axes.iter().fold(vec![String::new()], |starts, axis| {
        starts
            .iter()
            .flat_map(|start| axis.iter().map(move |choice| format!("{start}{choice}")))
            .collect()
    });
    let all = all.iter().map(|text| text.trim_end_matches(',').to_owned());
    let supported: Vec<_> = all.filter(|text| !with_small_orders(text).is_empty()).collect();
    assert!(supported.len() > 1000);
    supported
}

#[test]
fn every_preset_matches_the_model_in_both_layouts() {
    let mut rng = rng();
    for preset in latewood_seeds::some(Policy::presets()) {
        for layout in ["leaf", "classic"] {
            for policy in with_small_orders(&format!("{preset}:layout={layout}")) {
                SHAPES.into_iter().for_each(|shape| exercise(policy, shape, 512, 120, 1, &mut rng));
            }
        }
    }
}

#[test]
fn every_combination_matches_the_model() {
    let mut rng = rng();
    for text in latewood_seeds::some(combinations()) {
        for policy in with_small_orders(&text) {
            exercise(policy, Shape::Mixed, 512, 40, 1, &mut rng);
            // The other shapes take turns, so each run of the suite tries other pairings.
            let other = [Shape::Uniform, Shape::Small, Shape::Prefixed][rng.usize(..3)];
            exercise(policy, other, 512, 60, 1, &mut rng);
        }
    }
}

#[test]
fn tall_trees_match_the_model() {
    let mut rng = rng();
    let others = [
        "dense:layout=classic",
        "dense:window=8,parent=eager",
        "dense:order=40",
        "bstar:parent=lazy",
        "bstar:parent=lazy,order=7,window=3",
        "bstar:parent=top-down,layout=classic",
        "lazy:layout=classic",
        "relaxed:layout=classic,order=3",
        "relaxed:order=4",
        "dense:parent=relaxed",
        "jannink:repair=on-request,order=4",
        "hysteretic:parent=lazy,order=11",
        "overflow:layout=classic,order=13,group=4,slack=4",
        "overflow:order=9,group=1",
        "overflow:full=overflow-simple",
    ];
    for policy in latewood_seeds::some(Policy::presets().chain(others.map(policy))) {
        SHAPES.into_iter().for_each(|shape| exercise(policy, shape, 512, 2500, 50, &mut rng));
    }
}

#[test]
fn rising_keys_match_the_model() {
    let mut rng = rng();
    let may_append = |text: &String| text.starts_with("dense:layout=leaf,full=share,");
    let policies = combinations().into_iter().filter(may_append).filter_map(|it| it.parse().ok());
    for policy in latewood_seeds::some(policies) {
        exercise(policy, Shape::Rising, 512, 600, 5, &mut rng);
    }
}

#[test]
fn keys_whose_heads_tie_match_the_model() {
    let mut rng = rng();
    for (text, page_size) in [("dense", 512), ("dense", 4096), ("classic:layout=classic", 1024)] {
        exercise(policy(text), Shape::Tied, page_size, 3000, 10, &mut rng);
    }
}

#[test]
fn larger_pages_match_the_model() {
    let mut rng = rng();
    for policy in latewood_seeds::some(Policy::presets()) {
        SHAPES.into_iter().for_each(|shape| exercise(policy, shape, 4096, 1000, 100, &mut rng));
        exercise(policy, Shape::Mixed, 65536, 60, 10, &mut rng);
    }
}
