//! The fuzz targets, on seeded bytes and on what they have found.

use latewood_tests::fuzz::{Crashes, Damage, Operations, Target};
use latewood_tests::seeds::{bytes, for_each, setting};

fn drive<T: Target>(runs: u64, len: usize) {
    for_each(0..runs * setting("LATEWOOD_EFFORT").unwrap_or(1), |seed| {
        T::run_bytes(&bytes(seed, len))
    });
}

#[test]
fn operations_under_any_policy_match_the_model() {
    drive::<Operations>(100, 600);
}

#[test]
fn operations_with_crashes_and_errors_leave_a_whole_commit() {
    drive::<Crashes>(100, 300);
}

#[test]
fn damage_behind_good_checksums_causes_no_panic() {
    drive::<Damage>(1500, 100);
}
