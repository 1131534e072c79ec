//! Carries a refusal out of `Serde::encode`, which cannot return one.
//!
//! A user's type may be built on `Serde` and implement only `encode`. Its default `try_encode`
//! learns here that the bytes must not be stored.

use std::cell::Cell;

use crate::types::Malformed;

/// What the innermost [`catch`] has been told so far, if one is running.
type Catching = Option<Result<(), Malformed>>;

thread_local! {
    static CATCHING: Cell<Catching> = const { Cell::new(None) };
}

fn exchange(catching: Catching) -> Catching {
    CATCHING.try_with(|slot| slot.replace(catching)).ok().flatten()
}

/// Returns whether a [`catch`] took it.
pub(super) fn report(reason: Malformed) -> bool {
    let is_caught = exchange(None).is_some();
    exchange(is_caught.then_some(Err(reason)));
    is_caught
}

/// Runs `encode`, and fails if it reported a refusal.
pub(in crate::types) fn catch<T>(encode: impl FnOnce() -> T) -> Result<T, Malformed> {
    /// Put back even if `encode` panics.
    struct Outer(Catching);

    impl Drop for Outer {
        fn drop(&mut self) {
            exchange(self.0.take());
        }
    }

    let _outer = Outer(exchange(Some(Ok(()))));
    let encoded = encode();
    exchange(None).transpose().map(|_| encoded)
}
