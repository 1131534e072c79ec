//! The operations that every policy is given.

use std::collections::BTreeMap;

use anyhow::Result;

use crate::input::blame;
use crate::notation::Notations;
use crate::table::BYTES;
use crate::text::ops::{self, Verb};
use crate::text::{Record, Records};

/// The same on every run, so that two reports can be compared.
const SEED: u64 = 1972;

/// An operation on one of a workload's entries.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) verb: Verb,
    pub(super) entry: usize,
}

pub(super) struct Entry {
    pub(super) line: u64,
    pub(super) key: Box<[u8]>,
    pub(super) value: Box<[u8]>,
}

/// It is held in memory, since it is run once for each policy and may come from a pipe.
#[derive(Default)]
pub(super) struct Workload {
    pub(super) entries: Vec<Entry>,
    /// These build the tree whose size is reported.
    pub(super) building: Vec<Step>,
    /// These follow, and only their cost is reported.
    pub(super) probing: Vec<Step>,
}

impl Workload {
    /// `count` random 16-byte keys with 8-byte values.
    pub(super) fn generated(count: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(SEED);
        let entries = (1..=count).map(|line| Entry {
            line,
            key: format!("{:016x}", random.u64(..)).into_bytes().into(),
            value: line.to_be_bytes().into(),
        });
        Self::loading(entries.collect())
    }

    pub(super) fn from_records(records: &mut dyn Records, hex: bool, input: &str) -> Result<Self> {
        let mut entries = Vec::new();
        while let Some(record) = records.next_record().map_err(|error| error.within(input))? {
            entries.push(Entry::parse(record, hex, input)?);
        }
        Ok(Self::loading(entries))
    }

    pub(super) fn from_operations(
        mut operations: ops::Reader,
        hex: bool,
        input: &str,
    ) -> Result<Self> {
        let mut workload = Self::default();
        while let Some((verb, record)) =
            operations.next_op().map_err(|error| error.within(input))?
        {
            workload.building.push(Step { verb, entry: workload.entries.len() });
            workload.entries.push(Entry::parse(record, hex, input)?);
        }
        Ok(workload)
    }

    /// Inserts `entries` in order, then looks up every key and deletes half, in random orders.
    fn loading(entries: Vec<Entry>) -> Self {
        let building = (0..entries.len()).map(|entry| Step { verb: Verb::Put, entry }).collect();
        let by_key: BTreeMap<_, _> = entries.iter().map(|entry| &entry.key).zip(0..).collect();
        let mut distinct: Vec<usize> = by_key.into_values().collect();
        let mut random = fastrand::Rng::with_seed(SEED);
        let mut probing = Vec::new();
        for (verb, count) in [(Verb::Get, distinct.len()), (Verb::Del, distinct.len() / 2)] {
            random.shuffle(&mut distinct);
            probing.extend(distinct[..count].iter().map(|&entry| Step { verb, entry }));
        }
        Self { entries, building, probing }
    }
}

impl Entry {
    fn parse(record: Record<'_>, hex: bool, input: &str) -> Result<Self> {
        let notations = Notations::new(&latewood::Schema::table(BYTES, BYTES), hex);
        let parsed = || -> Result<Self> {
            let (key, value) =
                (notations.keys.parse(record.key)?, notations.values.parse(record.value)?);
            Ok(Self { line: record.line, key: key.into(), value: value.into() })
        };
        parsed().map_err(|error| blame(error, input, record.line))
    }
}
