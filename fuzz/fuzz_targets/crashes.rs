//! See `latewood_tests::fuzz::Crashes`.
#![no_main]

use latewood_tests::fuzz::{Crashes, Target};

libfuzzer_sys::fuzz_target!(|input: Crashes| input.run());
