//! Pages that pass their checksum but hold the wrong bytes.

use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeBounds;

use fastrand::Rng;
use latewood_pager::{PageId, Pager, ReadPages, Writers};
use latewood_tree::{Copies, Error, Mode, Policy, Salvaged, Tree, Value, validate};

use crate::fixture::{Fixture, key, owned_pages, policy, rng, shuffled};

const KEYS: u32 = 300;

fn sample(policy: Policy, rng: &mut Rng) -> Fixture {
    let fixture = Fixture::with_pages(policy, 512, 4 << 20);
    for number in shuffled(0..KEYS, rng) {
        fixture.put(
            &key(number * 77),
            &vec![1; if number % 40 == 0 { 1200 } else { number as usize % 20 }],
        );
    }
    fixture
}

fn page(fixture: &Fixture, id: PageId) -> Vec<u8> {
    fixture.txn.read(id).unwrap().to_vec()
}

fn overwrite(fixture: &Fixture, id: PageId, bytes: &[u8]) {
    let op = fixture.txn.operation(Writers::One);
    op.exclusive(id).unwrap().bytes_mut().unwrap().copy_from_slice(bytes);
}

fn pages_in_order(fixture: &Fixture) -> Vec<PageId> {
    let mut pages: Vec<_> = owned_pages(&fixture.tree, &fixture.txn).unwrap().into_iter().collect();
    pages.sort_unstable();
    pages
}

/// Changes one page in a way that the validator lets through.
fn corrupt(fixture: &Fixture, pages: &[PageId], rng: &mut Rng) {
    let pick = |rng: &mut Rng| pages[rng.usize(..pages.len())];
    loop {
        let id = if rng.u8(..8) == 0 { pages[0] } else { pick(rng) };
        let mut bytes = page(fixture, id);
        match rng.u8(..6) {
            0 => bytes = page(fixture, pick(rng)),
            // A link, a first child, or the child of the first cell.
            1 | 2 => bytes[[4, 8, 12, 508][rng.usize(..4)]..][..4]
                .copy_from_slice(&pick(rng).get().to_le_bytes()),
            3 => bytes[rng.usize(..8)] = rng.u8(..4),
            4 => bytes[rng.usize(64..100)] = rng.u8(..),
            _ => bytes[rng.usize(400..512)] = rng.u8(..),
        }
        if validate(&bytes).is_ok() {
            return overwrite(fixture, id, &bytes);
        }
    }
}

/// Reads in every way. Anything may fail, but keys that do come back must be in order.
fn read_everything(fixture: &Fixture) {
    let Fixture { tree, txn, .. } = fixture;
    for is_forward in [true, false] {
        let (mut cursor, mut previous) = (tree.cursor(txn), None::<Vec<u8>>);
        while if is_forward { cursor.next() } else { cursor.prev() }.unwrap_or(false) {
            let order = previous
                .replace(cursor.key().to_vec())
                .map(|previous| previous[..].cmp(cursor.key()));
            assert!(order.is_none_or(|order| if is_forward {
                order.is_lt()
            } else {
                order.is_gt()
            }));
            _ = cursor.value().to_vec(txn);
        }
    }
    let keys: Vec<_> = (0..KEYS).step_by(7).map(|number| key(number * 77)).collect();
    _ = tree.get_many(txn, &keys, |_, _| Ok::<(), Error>(()));
    keys.iter().for_each(|key| _ = tree.estimate(txn, (Included(key), Bound::Unbounded)));
    _ = (tree.check(txn, |_| Ok::<(), Error>(())), tree.stats(txn), tree.outline(txn, 500));
    let mut previous = None;
    let found = |found: Salvaged| {
        if let Salvaged::Entry { key, .. } = found {
            assert!(previous.replace(key.to_vec()).is_none_or(|previous| previous[..] < *key));
        }
        Ok::<(), Error>(())
    };
    tree.salvage(txn, found).unwrap();
}

/// Writes in some way until the first error, after which a transaction would be poisoned.
fn write_something(fixture: &Fixture, rng: &mut Rng) -> Result<(), Error> {
    let Fixture { tree, txn, .. } = fixture;
    let writers = if rng.bool() { Writers::One } else { Writers::Many };
    let mut numbers = shuffled(0..KEYS, rng).into_iter().map(|number| number * 77);
    match rng.u8(..10) {
        0..3 => numbers.try_for_each(|n| {
            tree.insert(txn, writers, &key(n + n % 2), &[2; 30], Mode::Replace, None).map(drop)
        }),
        3..6 => numbers
            .try_for_each(|n| tree.remove(txn, writers, &key(n), Some(&mut Vec::new())).map(drop)),
        6 => tree.remove_range(txn, (Included(&key(900)), Excluded(&key(20_000)))).map(drop),
        7 => tree.settle(txn).and_then(|()| tree.compress(txn)).and_then(|()| tree.clear(txn)),
        8 => tree.rebuild(txn, policy("classic"), 1.0).map(drop),
        _ => {
            let mut next = Some(Vec::new());
            while let Some(from) = next {
                next = tree.repack_step(txn, &from, usize::MAX)?;
            }
            Ok(())
        }
    }
}

#[test]
fn damage_causes_no_panic_no_endless_loop_and_no_keys_out_of_order() {
    let mut rng = rng();
    let mut failures = 0;
    for preset in latewood_seeds::some(Policy::presets()) {
        for settings in ["layout=leaf", "layout=leaf,order=5", "layout=classic,order=6"] {
            let mut fixture = sample(policy(&format!("{preset}:{settings}")), &mut rng).commit();
            let (tree, pages) = (fixture.tree.clone(), pages_in_order(&fixture));
            println!("{}, damaged, 512", tree.policy());
            for _ in 0..150 {
                (0..rng.u8(1..4)).for_each(|_| corrupt(&fixture, &pages, &mut rng));
                read_everything(&fixture);
                failures += u32::from(write_something(&fixture, &mut rng).is_err());
                drop(fixture.txn);
                fixture = Fixture {
                    tree: tree.clone(),
                    txn: fixture.pager.begin().unwrap(),
                    pager: fixture.pager,
                };
            }
        }
    }
    assert!(
        u64::from(failures) > latewood_seeds::cases(1000),
        "only {failures} writes met the damage"
    );
}

/// What a lookup of `key` gives, and where a seek from it ends.
fn answers(tree: &Tree, pages: &impl ReadPages, key: &[u8]) -> String {
    let value =
        tree.get(pages, key).and_then(|found| found.map(|value| value.to_vec(pages)).transpose());
    let mut cursor = tree.cursor(pages);
    let next = cursor.seek(Excluded(key)).map(|is_on_entry| is_on_entry.then(|| cursor.key()));
    format!("{value:?}, {next:?}")
}

/// A snapshot dives, and a transaction only hops.
#[test]
fn a_snapshot_meets_damage_as_a_transaction_does() {
    let (mut rng, mut errors) = (rng(), 0);
    let keys: Vec<_> = (0..KEYS).map(|number| key(number * 77)).collect();
    for text in ["dense", "lazy:order=5", "overflow:order=5", "classic:layout=classic,order=6"] {
        for _ in 0..latewood_seeds::cases(60) {
            let fixture = sample(policy(text), &mut rng);
            let pages = pages_in_order(&fixture);
            (0..4).for_each(|_| corrupt(&fixture, &pages, &mut rng));
            let Fixture { tree, txn, pager } = fixture;
            pager.commit_by_checkpoint(txn, &tree.encode()).unwrap();
            let (snapshot, txn) = (pager.snapshot(), pager.begin().unwrap());
            for key in &keys {
                assert_eq!(answers(&tree, &snapshot, key), answers(&tree, &txn, key), "{text}");
            }
            let mut lens = Vec::new();
            let note = |_, found: Option<Value>| {
                lens.push(found.map(|value| value.len()));
                Ok::<(), Error>(())
            };
            let is_whole = tree.get_many(&snapshot, &keys, note).is_ok();
            let singly = keys.iter().map_while(|key| tree.get(&txn, key).ok());
            let singly = Vec::from_iter(singly.map(|found| found.map(|value| value.len())));
            assert!(singly.starts_with(&lens) && is_whole == (singly.len() == keys.len()));
            errors += u32::from(!is_whole);
        }
    }
    assert!(errors > 0, "no lookup met the damage");
}

#[test]
fn the_validator_takes_any_bytes() {
    let mut rng = rng();
    let fixture = sample(policy("lazy:layout=classic"), &mut rng);
    let mut refused = 0;
    for id in pages_in_order(&fixture) {
        let good = page(&fixture, id);
        assert_eq!(validate(&good), Ok(()));
        for at in 0..good.len() {
            let mut bytes = good.clone();
            bytes[at] ^= 1 << rng.u8(..8);
            refused += usize::from(validate(&bytes).is_err());
        }
    }
    assert!(refused > 1000);
}

#[test]
fn the_checker_names_a_page_that_was_swapped_for_another() {
    let mut rng = rng();
    for preset in latewood_seeds::some(Policy::presets()) {
        let fixture = sample(preset, &mut rng);
        let nodes: Vec<_> =
            pages_in_order(&fixture).into_iter().filter(|&id| page(&fixture, id)[0] == 1).collect();
        for pair in nodes[1..].windows(2) {
            let good = page(&fixture, pair[0]);
            overwrite(&fixture, pair[0], &page(&fixture, pair[1]));
            let message = owned_pages(&fixture.tree, &fixture.txn).unwrap_err().to_string();
            assert!(message.starts_with(&format!("page {} ", pair[0])), "{message}");
            overwrite(&fixture, pair[0], &good);
        }
    }
}

/// The checker's complaint about a tree that was built under one policy and claims another.
fn complaint(built: &str, claimed: &str, removed: u32) -> String {
    let fixture = Fixture::of(built, (0..4000).map(|number| number * 7919 % 4000));
    (0..removed).for_each(|number| _ = fixture.remove(number * 7907 % 4000));
    let mut descriptor = fixture.tree.encode();
    descriptor[20..].copy_from_slice(&Fixture::new(claimed).tree.encode()[20..]);
    let tree = Tree::decode(&descriptor, 4096).unwrap();
    owned_pages(&tree, &fixture.txn).unwrap_err().to_string()
}

#[test]
fn the_checker_holds_a_tree_to_its_own_policy() {
    let cases = [
        ("bplus:order=7", "bplus:order=6", 0, "its order allows 5"),
        ("jannink:order=4", "bplus:order=4", 2000, "has 1 keys, and its policy demands 2"),
        ("hysteretic:order=9", "bplus:order=9", 3000, "its policy demands 4"),
        ("bplus:order=7", "bstar:order=7", 0, "has 3 keys, and its policy demands 4"),
        ("bplus:order=9", "bplus", 0, "bytes, and its policy demands"),
        ("lazy:order=3", "bplus:order=3", 0, "its policy has no pairs"),
        ("relaxed:order=9", "relaxed:order=9,repair=sibling", 3000, "its policy demands 4"),
        ("relaxed:order=3", "lazy:order=3", 0, "not the kind or level"),
        (
            "overflow:order=9,group=8,slack=2",
            "overflow:order=9,group=2,slack=2",
            0,
            "too many leaves",
        ),
        ("overflow:order=9,slack=4", "overflow:order=9,slack=2", 2000, "its policy demands 6"),
    ];
    for (built, claimed, removed, expected) in cases {
        let message = complaint(built, claimed, removed);
        assert!(message.contains(expected), "{built} as {claimed}: {message}");
    }
}

#[test]
fn salvage_loses_only_what_lay_under_the_unreadable_page() {
    let mut rng = rng();
    for preset in latewood_seeds::some(Policy::presets()) {
        let fixture = sample(policy(&format!("{preset}:order=6")), &mut rng);
        let entries = fixture.entries();
        for id in pages_in_order(&fixture).into_iter().skip(1) {
            let good = page(&fixture, id);
            overwrite(&fixture, id, &[0; 512]);
            let (mut saved, mut lost) = (Vec::new(), Vec::new());
            let found = |found: Salvaged| {
                match found {
                    Salvaged::Entry { key, value } => saved.push((key.to_vec(), value.to_vec())),
                    Salvaged::Lost { range, .. } => {
                        lost.push((range.0.map(<[u8]>::to_vec), range.1.map(<[u8]>::to_vec)))
                    }
                }
                Ok::<(), Error>(())
            };
            fixture.tree.salvage(&fixture.txn, found).unwrap();
            let outside =
                entries.iter().filter(|(key, _)| !lost.iter().any(|range| range.contains(key)));
            assert!(outside.eq(&saved), "{preset}");
            assert!(saved.len() > entries.len() / 4 && lost.is_empty() == (saved == entries));
            overwrite(&fixture, id, &good);
        }
    }
}

#[test]
fn the_checker_counts_entries_and_leaves() {
    let fixture = Fixture::of("bplus:order=5", 0..9);
    for (at, expected) in [
        (4, "has 9 entries, but its table records 10"),
        (12, "has 3 leaves, but its table records 4"),
    ] {
        let mut descriptor = fixture.tree.encode();
        descriptor[at] += 1;
        let tree = Tree::decode(&descriptor, 4096).unwrap();
        assert!(owned_pages(&tree, &fixture.txn).unwrap_err().to_string().ends_with(expected));
    }
}

#[test]
fn the_checker_finds_a_blob_that_the_descriptor_denies() {
    let fixture = Fixture::new("dense");
    let without = *fixture.tree.encode().last().unwrap();
    fixture.put(b"long", &[1; 9000]);
    let mut descriptor = fixture.tree.encode();
    *descriptor.last_mut().unwrap() = without;
    let tree = Tree::decode(&descriptor, 4096).unwrap();
    assert!(owned_pages(&tree, &fixture.txn).unwrap_err().to_string().ends_with("records none"));
}

#[test]
fn a_descriptor_that_denies_its_blobs_does_not_have_a_scan_copy_their_references() {
    let pager = Pager::in_memory(512, 1 << 20, validate).unwrap();
    let txn = pager.begin().unwrap();
    let tree = Tree::create(&txn, Policy::default()).unwrap();
    let while_empty = tree.encode();
    for (key, len) in [(b"ash", 1), (b"elm", 2_000), (b"oak", 1)] {
        tree.insert(&txn, Writers::One, key, &vec![0; len], Mode::Replace, None).unwrap();
    }
    let forged = Tree::decode(&while_empty, 512).unwrap();
    let (mut cursor, mut copies) = (forged.cursor(&txn), Copies::default());
    assert!(cursor.first().unwrap());
    cursor.copy_entries(true, 3, &mut copies);
    assert!(copies.is_empty() && cursor.key() == b"ash");
}
