//! A snapshot's quick way down the tree, beside the transaction's.

use std::ops::Bound::Included;

use latewood_pager::{Counter, ReadPages};
use latewood_tree::{Error, Policy, Tree};

use crate::fixture::{Fixture, key, policy, rng, shuffled};

const KEYS: u32 = 2000;

fn get_and_seek_all(tree: &Tree, pages: &impl ReadPages) {
    for key in (0..KEYS).map(key) {
        assert!(tree.get(pages, &key).unwrap().is_some());
        assert!(tree.cursor(pages).seek(Included(&key)).unwrap());
    }
}

#[test]
fn a_dive_counts_the_reads_that_hops_would() {
    let mut rng = rng();
    for preset in Policy::presets() {
        for layout in ["leaf", "classic"] {
            let policy = policy(&format!("{preset}:layout={layout},order=8"));
            let fixture = Fixture::with_pages(policy, 512, 4 << 20);
            shuffled(0..KEYS, &mut rng).into_iter().for_each(|number| _ = fixture.insert(number));
            let fixture = fixture.commit();
            let (tree, snapshot) = (&fixture.tree, fixture.pager.snapshot());
            let by_hops =
                fixture.count(&[Counter::PageReads], || get_and_seek_all(tree, &fixture.txn));
            get_and_seek_all(tree, &snapshot);
            assert_eq!(snapshot.counters()[Counter::PageReads], by_hops, "{policy}");
        }
    }
}

#[test]
fn many_lookups_read_the_root_once_a_turn() {
    // It has no pending splits, which would add reads.
    let fixture =
        Fixture::of("classic:layout=leaf,order=8", shuffled(0..KEYS, &mut rng())).commit();
    let (keys, snapshot) = (Vec::from_iter((0..160).map(key)), fixture.pager.snapshot());
    fixture.tree.get_many(&snapshot, &keys, |_, _| Ok::<(), Error>(())).unwrap();
    let below_root = fixture.stats().height as u64 - 1;
    assert_eq!(snapshot.counters()[Counter::PageReads], 10 + 160 * below_root);
}
