//! A thread of ours that ends before its owner does.

use super::thread::{Builder, JoinHandle};
use crate::platform::Process;

/// Dropping it waits for the thread.
pub(crate) struct Helper {
    thread: Option<JoinHandle<()>>,
    starter: Process,
}

impl Helper {
    /// `None` if the system has no thread to give.
    pub(crate) fn start(name: &str, work: impl FnOnce() + Send + 'static) -> Option<Self> {
        let thread = Builder::new().name(name.into()).spawn(work).ok()?;
        Some(Self { thread: Some(thread), starter: Process::current() })
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        match self.thread.take() {
            Some(thread) if self.starter.is_current() => drop(thread.join()),
            // A forked child has no such thread, and its number may have gone to another.
            inherited => std::mem::forget(inherited),
        }
    }
}
