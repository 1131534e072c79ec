//! How full sharing keeps the leaves.

use std::ops::Range;

use latewood_pager::Counter::{Merges, Redistributions, Splits};
use latewood_tree::Case;

use crate::fixture::{Fixture, key, policy, rng, shuffled, steady_rng};

const ENTRIES: u32 = 40_000;

/// Entries of 8 bytes, of 50, and of anything up to 50.
const SIZES: [fn(u32) -> usize; 3] = [|_| 8, |_| 50, |number| 4 + number as usize * 7919 % 47];

fn put(fixture: &Fixture, number: u32, size: fn(u32) -> usize) {
    fixture.put(&key(number), &[0; 46][..size(number) - 4]);
}

fn fill_after(text: &str, numbers: impl IntoIterator<Item = u32>, size: fn(u32) -> usize) -> f64 {
    let fixture = Fixture::new(text);
    numbers.into_iter().for_each(|number| put(&fixture, number, size));
    fixture.check();
    fixture.stats().fill
}

#[test]
fn dense_leaves_are_88_per_cent_full_after_random_inserts() {
    let mut rng = steady_rng();
    for size in SIZES {
        let entries = if size(0) == 8 { 4 * ENTRIES } else { ENTRIES };
        assert!(fill_after("dense", shuffled(0..entries, &mut rng), size) >= 0.88);
    }
}

#[test]
fn dense_leaves_are_97_per_cent_full_after_sorted_inserts() {
    for size in SIZES {
        assert!(fill_after("dense", 0..ENTRIES, size) >= 0.97);
        assert!(fill_after("dense", (0..ENTRIES).rev(), size) >= 0.97);
    }
}

#[test]
fn rising_keys_start_new_leaves_and_move_no_cells() {
    for size in SIZES {
        let fixture = Fixture::new("dense");
        let insert = |numbers: Range<u32>| numbers.for_each(|number| put(&fixture, number, size));
        insert(0..ENTRIES / 10);
        // Only a full parent makes a leaf split in the usual way.
        let shares = fixture.count(&[Redistributions], || insert(ENTRIES / 10..ENTRIES));
        assert!(shares * 20 < fixture.txn.counters()[Splits], "{shares}");
    }
}

#[test]
fn a_sparse_last_leaf_never_ends_up_among_the_others() {
    let mut rng = rng();
    for text in ["dense", "dense:parent=eager,repair=neighbours", "dense:window=8"] {
        let (fixture, mut end) = (Fixture::with_pages(policy(text), 512, 8 << 20), 0);
        for _ in 0..60 {
            for _ in 0..rng.u32(150..250) {
                end += 4;
                put(&fixture, end, SIZES[2]);
            }
            for _ in 0..rng.u32(..60) {
                let number = end - rng.u32(..200);
                match rng.bool() {
                    true => put(&fixture, number, SIZES[2]),
                    false => _ = fixture.remove(number & !3),
                }
                fixture.check();
            }
        }
    }
}

#[test]
fn rising_keys_fill_their_leaves_though_each_value_then_shrinks() {
    let fixture = Fixture::new("dense");
    for number in 0..ENTRIES {
        fixture.put(&key(number), b"yet to be measured");
        fixture.put(&key(number), b"measured");
    }
    fixture.check();
    assert!(fixture.stats().fill >= 0.97, "{}", fixture.stats().fill);
}

#[test]
fn dense_leaves_are_95_per_cent_full_after_nearly_sorted_inserts() {
    let mut rng = steady_rng();
    let mut numbers: Vec<_> = (0..ENTRIES).collect();
    numbers.sort_by_cached_key(|number| number + rng.u32(..16));
    for size in SIZES {
        assert!(fill_after("dense", numbers.clone(), size) >= 0.95);
        assert!(fill_after("dense", numbers.iter().rev().copied(), size) >= 0.95);
    }
}

#[test]
fn dense_leaves_are_80_per_cent_full_after_ten_rounds_of_turnover() {
    let mut rng = steady_rng();
    for size in SIZES {
        let fixture = Fixture::new("dense");
        let mut live = shuffled(0..11 * 20_000, &mut rng);
        let fresh = live.split_off(20_000);
        live.iter().for_each(|&number| put(&fixture, number, size));
        for number in fresh {
            fixture.remove(std::mem::replace(&mut live[rng.usize(..20_000)], number));
            put(&fixture, number, size);
        }
        fixture.check();
        assert!(fixture.stats().fill >= 0.80);
    }
}

#[test]
fn wider_windows_make_fuller_leaves() {
    let numbers = shuffled(0..ENTRIES, &mut steady_rng());
    let fills = ["bplus", "bstar", "bstar:window=4", "bstar:window=8"];
    let fills = fills.map(|text| fill_after(text, numbers.clone(), SIZES[1]));
    assert!(fills.is_sorted() && fills[0] < 0.76 && fills[1] > 0.79, "{fills:?}");
}

#[test]
fn one_key_going_in_and_out_restructures_a_bounded_number_of_times() {
    let mut rng = rng();
    let sequences = [(0..1500).collect(), (0..1500).rev().collect(), shuffled(0..1500, &mut rng)];
    for (text, sequence) in
        ["dense", "dense:order=5", "dense:order=9", "hysteretic:parent=lazy,order=5"]
            .into_iter()
            .flat_map(|text| sequences.iter().map(move |s| (text, s)))
    {
        // Every key is tried as it arrives, so every split, share and pair is tried when it is new.
        let fixture = Fixture::with_pages(policy(text), 512, 8 << 20);
        for &number in sequence {
            let round = |_| _ = (put(&fixture, number, SIZES[1]), fixture.remove(number));
            (0..8).for_each(round);
            let later =
                fixture.count(&[Splits, Merges, Redistributions], || (0..5).for_each(round));
            assert_eq!(later, 0, "{text} at {number}");
            put(&fixture, number, SIZES[1]);
        }
    }
}

#[test]
fn a_full_leaf_shares_before_two_split_into_three() {
    let fixture = Fixture::of("bstar:order=5", 1..=7);
    assert_eq!(fixture.text(), "[4] / [1 2 3] [4 5 6 7]");
    assert!(fixture.insert(8).reached(Case::Share));
    assert_eq!(fixture.text(), "[5] / [1 2 3 4] [5 6 7 8]");
    assert!(fixture.insert(9).reached(Case::ShareAndSplit));
    assert_eq!(fixture.text(), "[4 7] / [1 2 3] [4 5 6] [7 8 9]");
}

#[test]
fn lazy_bstar_leaves_the_last_two_of_three_as_a_pair() {
    let fixture = Fixture::of("bstar:order=5,parent=lazy", 1..=17);
    assert!(fixture.insert(18).reached(Case::InsertV));
    assert_eq!(
        fixture.text(),
        "[4 7 10 13*] / [1 2 3] [4 5 6] [7 8 9] [10 11 12] [13 14 15]->[16 17 18]"
    );
}

#[test]
fn only_dense_packs_sorted_keys() {
    let packs = |text| {
        let fixture = Fixture::new(text);
        (0..100).filter(|&number| fixture.insert(number).reached(Case::SortedKeys)).count() > 0
    };
    assert_eq!(
        [packs("dense:order=9"), packs("bstar:order=9,window=4,parent=lazy")],
        [true, false]
    );
}
