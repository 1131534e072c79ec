//! Crashes at every call, and errors at every call.
//!
//! `LATEWOOD_CRASH_STATES` and `LATEWOOD_INJECTED_ERRORS` make the runs longer.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fastrand::Rng;
use latewood::Policy;
use latewood_tests::crash::{Explorer, record};
use latewood_tests::disk::{Call, Fault, SimDisk};
use latewood_tests::seeds::{cases, for_each, on_failure, replayed, setting};
use latewood_tests::workload::{
    Action, Edit, Ending, KeyShape, Name, Run, Setup, Size, Step, Workload,
};
use parking_lot::Mutex;

/// Runs `test` on one seed after another, on every core, until the counts are enough.
fn explore(is_enough: impl Fn(&Explorer) -> bool + Sync, test: impl Fn(&mut Explorer, u64) + Sync) {
    let (total, next_seed, is_over) =
        (Mutex::new(Explorer::new(0)), AtomicU64::new(0), AtomicBool::new(false));
    let work = || {
        while !is_over.load(Relaxed) {
            let seed = next_seed.fetch_add(1, Relaxed) + replayed().unwrap_or(0);
            let _note = on_failure(|| {
                is_over.store(true, Relaxed);
                format!("replay with LATEWOOD_SEED={seed}")
            });
            let mut explorer = Explorer::new(seed);
            test(&mut explorer, seed);
            let mut total = total.lock();
            total.absorb(explorer);
            is_over.fetch_or(is_enough(&total) || replayed().is_some(), Relaxed);
        }
    };
    let cores = std::thread::available_parallelism().ok().filter(|_| replayed().is_none());
    std::thread::scope(|scope| {
        (1..cores.map_or(1, usize::from)).for_each(|_| _ = scope.spawn(work));
        work();
    });
    let total = total.into_inner();
    let (states, Explorer { recoveries, nested, injected, .. }) = (total.distinct_states(), total);
    println!("{next_seed:?} workloads, {injected} faults injected, {states} distinct crash states");
    println!("{recoveries} recoveries, {nested} of them after an earlier crash or fault");
}

#[test]
fn a_crash_at_any_call_leaves_a_whole_commit() {
    let wanted = setting("LATEWOOD_CRASH_STATES").unwrap_or(cases(10_000));
    explore(
        |total| total.distinct_states() >= wanted,
        |explorer, seed| explorer.crash_everywhere(&Workload::seeded(seed, 300)),
    );
}

/// Few random workloads have keys that rise for long enough to start leaves.
#[test]
fn a_crash_among_rising_keys_leaves_a_whole_commit() {
    for_each(0..1, |seed| {
        let setup = Setup {
            page_size: 512,
            is_first_format: false,
            policies: [Policy::default(); 4],
            keys: KeyShape::Short,
            key_count: 2048,
            ..Workload::seeded(seed, 0).setup
        };
        let rising = |nth: u16| {
            let keys = Run { first: nth * 40, count: 40, stride: 1 };
            Step::Write(vec![Action::Edit(Name(0), Edit::Insert(keys, Size(3)))], Ending::Synced)
        };
        let steps = (0..6).map(rising).collect();
        Explorer::new(seed).crash_everywhere(&Workload { setup, steps });
    });
}

/// One leaf of the free map covers 4,096 of the smallest pages, and so do two levels of the page table.
#[test]
fn a_crash_as_the_maps_gain_a_level_leaves_a_whole_commit() {
    for_each(0..1, |seed| {
        let setup = Workload::seeded(seed, 0).setup;
        let setup = Setup { page_size: 512, cache_pages: 8192, key_count: 2048, ..setup };
        let blobs = |nth: u16| {
            Action::Edit(
                Name(0),
                Edit::Insert(Run { first: nth * 100, count: 100, stride: 1 }, Size(255)),
            )
        };
        let steps = vec![
            Step::Write((0..7).map(blobs).collect(), Ending::Synced),
            Step::Write((7..10).map(blobs).collect(), Ending::Synced),
            Step::Write(vec![Action::Edit(Name(0), Edit::RemoveRange(1, 900))], Ending::Synced),
            Step::Compact,
        ];
        let moments = record(&Workload { setup: setup.clone(), steps }, &SimDisk::empty(seed));
        assert!(moments.iter().any(|moment| moment.volume.size() > 4096 * 512));
        let mut explorer = Explorer::new(seed);
        for moment in moments.iter().filter(|moment| moment.next != Some(Call::Write)) {
            explorer.crash(&setup, moment, 3);
        }
    });
}

/// The disk judges each write and resize as it is made. That needs no crash, so these workloads can be ones
/// that outgrow the file's reserve, and then free more than that.
#[test]
fn no_write_or_resize_reaches_a_live_block_in_a_file_that_swells() {
    for_each(0..60, |seed| {
        let (mut workload, mut rng) = (Workload::seeded(seed, 120), Rng::with_seed(seed));
        workload.setup.key_count = 2048;
        let (size, start) = (Size(rng.u8(64..)), rng.u16(..1_000));
        let swell = Step::Swell(Name(rng.usize(..3)), size, start, start + rng.u16(..255));
        workload.steps.insert(rng.usize(..=workload.steps.len()), swell);
        assert!(!record(&workload, &SimDisk::empty(seed)).is_empty());
    });
}

/// Injects each of `faults` at each call at which it makes a difference.
fn inject_everywhere(faults: &[Fault], wanted: u64) {
    let applies = |fault: Fault, call: Call| match fault {
        Fault::Fails | Fault::KeepsFailing | Fault::Panics => true,
        Fault::FindsNoRoom => call.changes_the_file(),
        Fault::Fills | Fault::LosesWrite | Fault::MisplacesWrite => call == Call::Write,
    };
    explore(
        |total| total.injected >= wanted,
        |explorer, seed| {
            let (workload, disk) = (Workload::seeded(seed, 170), SimDisk::empty(seed));
            record(&workload, &disk);
            for (nth, call) in disk.calls().into_iter().enumerate() {
                for &fault in faults.iter().filter(|&&fault| applies(fault, call)) {
                    explorer.inject(&workload, nth, fault, usize::from(call != Call::Read));
                }
            }
        },
    );
}

fn errors_wanted() -> u64 {
    setting("LATEWOOD_INJECTED_ERRORS").unwrap_or(cases(5_000))
}

#[test]
#[cfg_attr(any(qemu, target_os = "wasi"), ignore = "too slow in an emulator")]
fn an_error_at_any_call_loses_no_commit() {
    inject_everywhere(
        &[Fault::Fails, Fault::KeepsFailing, Fault::Panics, Fault::FindsNoRoom, Fault::Fills],
        errors_wanted(),
    );
}

#[test]
fn a_lost_or_misplaced_write_never_gives_a_wrong_answer() {
    inject_everywhere(&[Fault::LosesWrite, Fault::MisplacesWrite], errors_wanted() / 5);
}
