//! Hints to the processor.

/// Asks the processor to start loading every cache line of `bytes`.
#[inline(always)]
pub fn prefetch(bytes: &[u8]) {
    // Up to four lines are asked for without a loop, whose end the processor would seldom foresee.
    if let Some(last @ ..=192) = bytes.len().checked_sub(1) {
        for at in [0, last.min(64), last.min(128), last] {
            prefetch_item(&bytes[at]);
        }
        return;
    }
    let misalignment = bytes.as_ptr().addr() % 64;
    prefetch_span(bytes.as_ptr().wrapping_sub(misalignment), bytes.len() + misalignment);
}

/// Asks the processor to start loading the cache line in which `item` starts.
#[inline]
pub fn prefetch_item<T>(item: &T) {
    prefetch_span(std::ptr::from_ref(item).cast(), 1);
}

/// A prefetch reads nothing that the program can observe, so any address will do.
#[inline(always)]
pub(crate) fn prefetch_span(start: *const u8, len: usize) {
    for index in 0..len.div_ceil(64) {
        let line = start.wrapping_add(index * 64);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64, and a prefetch never faults.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(line.cast());
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch never faults, and changes no register or memory.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
        }
        let _ = line;
    }
}
