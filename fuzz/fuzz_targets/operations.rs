//! See `latewood_tests::fuzz::Operations`.
#![no_main]

use latewood_tests::fuzz::{Operations, Target};

libfuzzer_sys::fuzz_target!(|input: Operations| input.run());
