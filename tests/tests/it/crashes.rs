//! Crashes at every call, and errors at every call.
//!
//! `LATEWOOD_CRASH_STATES` and `LATEWOOD_INJECTED_ERRORS` make the runs longer.

use latewood_tests::crash::{Explorer, record};
use latewood_tests::disk::{Call, Fault, SimDisk};
use latewood_tests::seeds::{on_failure, replayed, setting};
use latewood_tests::workload::Workload;

/// Runs `test` on one seed after another, until it says that it has done enough. Returns how many ran.
fn until_enough(mut test: impl FnMut(u64) -> bool) -> usize {
    let is_last = |seed| {
        let _note = on_failure(|| format!("replay with LATEWOOD_SEED={seed}"));
        test(seed) || replayed().is_some()
    };
    (replayed().unwrap_or(0)..).position(is_last).expect("seeds do not run out") + 1
}

#[test]
fn a_crash_at_any_call_leaves_a_whole_commit() {
    let wanted = setting("LATEWOOD_CRASH_STATES").unwrap_or(10_000);
    let mut explorer = Explorer::default();
    let workloads = until_enough(|seed| {
        explorer.reseed(seed);
        explorer.crash_everywhere(&Workload::seeded(seed, 300));
        explorer.distinct_states() >= wanted
    });
    let Explorer { recoveries, nested, .. } = explorer;
    let states = explorer.distinct_states();
    println!(
        "{workloads} workloads, {states} distinct states, {recoveries} recoveries, {nested} of them nested"
    );
}

/// Injects each of `faults` at each call at which it makes a difference.
fn inject_everywhere(faults: &[Fault], wanted: u64) {
    let (mut explorer, mut injected) = (Explorer::default(), 0);
    let workloads = until_enough(|seed| {
        explorer.reseed(seed);
        let (workload, disk) = (Workload::seeded(seed, 170), SimDisk::empty(seed));
        record(&workload, &disk);
        for (call, kind) in disk.calls().into_iter().enumerate() {
            for &fault in faults.iter().filter(|&&fault| match fault {
                Fault::Fails | Fault::KeepsFailing => true,
                Fault::FindsNoRoom => kind.changes_the_file(),
                Fault::Fills | Fault::LosesWrite | Fault::MisplacesWrite => kind == Call::Write,
            }) {
                injected += u64::from(explorer.inject(
                    &workload,
                    call,
                    fault,
                    usize::from(kind != Call::Read),
                ));
            }
        }
        injected >= wanted
    });
    println!("{workloads} workloads, {injected} injected, then {} crashes", explorer.recoveries);
}

fn errors_wanted() -> u64 {
    setting("LATEWOOD_INJECTED_ERRORS").unwrap_or(5_000)
}

#[test]
fn an_error_at_any_call_loses_no_commit() {
    inject_everywhere(
        &[Fault::Fails, Fault::KeepsFailing, Fault::FindsNoRoom, Fault::Fills],
        errors_wanted(),
    );
}

#[test]
fn a_lost_or_misplaced_write_never_gives_a_wrong_answer() {
    inject_everywhere(&[Fault::LosesWrite, Fault::MisplacesWrite], errors_wanted() / 5);
}
