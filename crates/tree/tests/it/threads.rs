//! Threads that share one transaction.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};

use fastrand::Rng;
use latewood_pager::{Counter, Writers};
use latewood_tree::{Mode, Policy};

use crate::fixture::{Fixture, key, policy, rng};

const THREADS: u32 = 8;

/// Changes and reads the keys of one thread, which lie between those of the others.
fn work(
    fixture: &Fixture,
    thread: u32,
    is_mixed: bool,
    mut rng: Rng,
) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let Fixture { tree, txn, .. } = fixture;
    let (mut model, mut old) = (BTreeMap::new(), Vec::new());
    for step in 0..1500 {
        let number = rng.u32(..120) * THREADS + thread;
        let padding = vec![0; if is_mixed { number as usize / 16 * 37 % 110 } else { 0 }];
        let key = [&key(number / 16), &padding[..], &key(number)].concat();
        if rng.u32(..4) == 0 {
            let op = txn.operation(Writers::Many);
            let found = tree.get(&op, &key).unwrap().map(|value| value.to_vec(&op).unwrap());
            assert_eq!(found.as_ref(), model.get(&key));
        } else if rng.u32(..10) < if step % 750 < 400 { 8 } else { 2 } {
            let value =
                vec![rng.u8(..); if is_mixed { [0, 9, 90, 900][rng.usize(..4)] } else { 4 }];
            let report = tree
                .insert(txn, Writers::Many, &key, &value, Mode::Replace, Some(&mut old))
                .unwrap();
            assert_eq!(report.existed.then_some(&old), model.insert(key, value).as_ref());
        } else {
            let report = tree.remove(txn, Writers::Many, &key, Some(&mut old)).unwrap();
            assert_eq!(report.existed.then_some(&old), model.remove(&key).as_ref());
        }
        if step % 16 == 0 {
            std::thread::yield_now();
        }
    }
    model
}

fn stress(policy: Policy, is_mixed: bool, rng: &mut Rng) -> u64 {
    println!("{policy}, {is_mixed}, 512");
    let fixture = Fixture::with_pages(policy, 512, 512 << 10);
    let model: BTreeMap<_, _> = std::thread::scope(|scope| {
        let spawn = |thread| {
            let (fixture, rng) = (&fixture, rng.fork());
            scope.spawn(move || work(fixture, thread, is_mixed, rng))
        };
        let workers: Vec<_> = (0..THREADS).map(spawn).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let waits = fixture.txn.counters()[Counter::LatchWaits];
    assert!(fixture.commit().entries().into_iter().eq(model));
    waits
}

#[test]
fn eight_threads_match_the_model_under_every_preset() {
    let mut rng = rng();
    let mut waits = 0;
    let others = [
        "overflow:full=overflow-simple,",
        "bstar:parent=lazy,",
        "dense:parent=relaxed,",
        "jannink:repair=on-request,",
    ]
    .map(str::to_owned);
    for start in
        latewood_seeds::some(Policy::presets().map(|preset| format!("{preset}:")).chain(others))
    {
        for layout in ["leaf", "classic"] {
            let text = format!("{start}layout={layout}");
            let smallest = (3..).find_map(|order| format!("{text},order={order}").parse().ok());
            waits += stress(smallest.unwrap(), false, &mut rng);
            waits += stress(policy(&text), false, &mut rng);
            waits += stress(policy(&text), true, &mut rng);
        }
    }
    assert!(waits > 0, "the threads never met");
}

#[test]
fn of_threads_that_race_for_a_key_one_wins() {
    let fixture = Fixture::with_pages(Policy::default(), 512, 8 << 20);
    let wins = AtomicU32::new(0);
    let race = || {
        for number in 0..1000 {
            let (tree, value) = (&fixture.tree, [1; 600]);
            let report = tree.insert(
                &fixture.txn,
                Writers::Many,
                &key(number),
                &value,
                Mode::IfAbsent,
                None,
            );
            wins.fetch_add(u32::from(!report.unwrap().existed), Ordering::Relaxed);
        }
    };
    std::thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(race)));
    assert_eq!((wins.into_inner(), fixture.commit().tree.len()), (1000, 1000));
}

#[test]
fn threads_that_insert_rising_keys_lose_none() {
    const EACH: u32 = 2500;
    let (fixture, next) = (Fixture::with_pages(policy("dense"), 512, 8 << 20), AtomicU32::new(0));
    let insert = || {
        for _ in 0..EACH {
            let (key, Fixture { tree, txn, .. }) =
                (key(next.fetch_add(1, Ordering::Relaxed)), &fixture);
            tree.insert(txn, Writers::Many, &key, &[0; 40], Mode::Replace, None).unwrap();
        }
    };
    std::thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(insert)));
    let keys = fixture.commit().entries().into_iter().map(|(key, _)| key);
    assert!(keys.eq((0..THREADS * EACH).map(key)));
}

#[test]
fn an_update_that_stays_in_its_leaf_takes_one_exclusive_latch() {
    for preset in
        latewood_seeds::some(Policy::presets().filter(|preset| preset.name() != "jannink"))
    {
        let fixture = Fixture::of(&preset.to_string(), (0..3000).map(|number| number * 2));
        let update = || _ = (fixture.remove(2), fixture.insert(2));
        // The first round may have to finish a split.
        update();
        assert!(fixture.stats().height > 1);
        assert_eq!(fixture.count(&[Counter::ExclusiveLatches], update), 2, "{preset}");
    }
}

#[test]
fn an_eager_split_latches_nothing_above_the_lowest_node_with_room() {
    let fixture = Fixture::of("classic:order=3", 1..=18);
    let before = "[8] / [4] [12] / [2] [6] [10] [14 16] / ";
    assert!(fixture.text().starts_with(before), "{}", fixture.text());
    // The full leaf alone; then [12], [14 16] and the leaf; then the two that split, once more each.
    assert_eq!(fixture.count(&[Counter::ExclusiveLatches], || _ = fixture.insert(19)), 1 + 3 + 2);
}
