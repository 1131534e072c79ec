//! Counts of the work done.

use std::ops::Sub;

use latewood_pager::{Counter, Counts};

macro_rules! counters {
    ($($(#[$doc:meta])* $field:ident = $counter:ident,)*) => {
        /// What a database has done since it was opened, or a transaction since it began.
        ///
        /// Subtract an earlier reading from a later one to get the cost of what came between. A
        /// transaction is charged for the disk work that its reads and spills cause; commits and
        /// checkpoints are charged to the database alone.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$doc])* pub $field: u64,)*
        }

        impl Counters {
            pub(crate) fn new(counts: Counts) -> Self {
                Self { $($field: counts[Counter::$counter],)* }
            }

            /// Each counter with the name of its field.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($field), self.$field),)*].into_iter()
            }
        }

        /// `most_latches_held` is not a sum, and keeps the later reading.
        impl Sub for Counters {
            type Output = Self;

            fn sub(self, earlier: Self) -> Self {
                let difference = Self { $($field: self.$field.saturating_sub(earlier.$field),)* };
                Self { most_latches_held: self.most_latches_held, ..difference }
            }
        }
    };
}

counters! {
    /// Pages that trees read, cached or not. A page counts once in each operation.
    page_reads = PageReads,
    /// Pages that trees changed. A page counts once in each operation.
    page_writes = PageWrites,
    /// Reads asked of the file.
    disk_reads = DiskReads,
    /// Writes asked of the file.
    disk_writes = DiskWrites,
    /// Bytes read from the file.
    bytes_read = BytesRead,
    /// Bytes written to the file.
    bytes_written = BytesWritten,
    /// Syncs of the file.
    syncs = Syncs,
    /// Checkpoints completed.
    checkpoints = Checkpoints,
    /// Nodes added by splitting.
    splits = Splits,
    /// Nodes removed by merging.
    merges = Merges,
    /// Times that entries moved between nodes without one being added or removed.
    redistributions = Redistributions,
    /// Exclusive latches taken on existing pages.
    exclusive_latches = ExclusiveLatches,
    /// Times that a thread had to wait for a latch.
    latch_waits = LatchWaits,
    /// The most exclusive latches that one operation held at once.
    most_latches_held = MostLatchesHeld,
}
