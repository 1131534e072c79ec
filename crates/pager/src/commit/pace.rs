//! Slowing a writer that is outrunning the checkpoint.
//!
//! When the next checkpoint falls due, its commit has to wait for the one that is running. Making each
//! commit before it wait a little spreads that stall out. While the checkpoint has pages left, a commit
//! spends that time writing some.

use std::time::{Duration, Instant};

use crate::checkpoint::Checkpointer;
use crate::sync::{has_come, thread};

/// A writer may be this far ahead, and is kept this far from the end while the checkpoint syncs.
const MARGIN: f64 = 0.2;

/// The most that all the commits between two checkpoints wait together, and that any one does.
const LONGEST_IN_ALL: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_micros(500);

/// Waits while the running checkpoint lags. The next is due at a `pressure` of 1, and the commit that has
/// just been made `added` so much.
pub(super) fn keep_pace(checkpointer: &Checkpointer, pressure: f64, added: f64) {
    let lags = || {
        pressure > MARGIN + (1.0 - 2.0 * MARGIN) * checkpointer.progress().unwrap_or(f64::INFINITY)
    };
    if !lags() {
        return;
    }
    let mut left = LONGEST_IN_ALL.mul_f64(added.clamp(0.0, 1.0)).min(LONGEST);
    let deadline = Instant::now() + left;
    let go_on = || lags() && !has_come(deadline);
    while !left.is_zero() && go_on() {
        if !checkpointer.help(go_on) {
            thread::sleep(left.min(NAP));
            left = left.saturating_sub(NAP);
        }
    }
}
