//! See `latewood_tests::fuzz::Damage`.
#![no_main]

use std::alloc::{GlobalAlloc, Layout, System};

use latewood_tests::fuzz::{Damage, Target};

libfuzzer_sys::fuzz_target!(|input: Damage| input.run());

/// The files are far below a megabyte. Without a sanitizer libFuzzer cannot limit one allocation,
/// and memory that is never touched escapes its limit on the resident size.
const MOST_BYTES: usize = 32 << 20;

struct Modest;

#[global_allocator]
static ALLOCATOR: Modest = Modest;

// SAFETY: every call is passed on to the system's allocator as it is.
unsafe impl GlobalAlloc for Modest {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > MOST_BYTES {
            std::process::abort();
        }
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}
