//! The mixes of Cooper and others, "Benchmarking Cloud Serving Systems with YCSB", on one thread.
//! Each operation is a transaction of its own, and writes are unsynced.

use std::iter::once;

use anyhow::Result;
use fastrand::Rng;

use super::{Bench, timed};
use crate::engines::{Commit, Engine};
use crate::model::Digest;
use crate::workload::{Batch, Id};

enum Operation {
    Read,
    Write,
    Scan(usize),
}

impl<E: Engine> Bench<E> {
    pub(super) fn ycsb(&mut self) -> Result<()> {
        let zipf = Zipf::new(self.job.entries());
        self.reads_and_updates("ycsb-c", &zipf, 200_000, 0.0)?;
        self.reads_and_updates("ycsb-b", &zipf, 100_000, 0.05)?;
        self.reads_and_updates("ycsb-a", &zipf, 30_000, 0.5)?;
        self.scans_and_inserts("ycsb-e", &zipf, 20_000, 0.05)
    }

    fn reads_and_updates(
        &mut self,
        name: &str,
        zipf: &Zipf,
        count: u32,
        writes: f64,
    ) -> Result<()> {
        let mut script = Script::default();
        for _ in 0..self.job.scaled(count) {
            let id = zipf.sample(&mut self.rng);
            if self.rng.f64() < writes {
                self.add(&mut script, Operation::Write, id);
            } else {
                self.model.expect_values(&[id], &mut script.expected);
                self.add(&mut script, Operation::Read, id);
            }
        }
        self.play(name, &script)
    }

    fn scans_and_inserts(
        &mut self,
        name: &str,
        zipf: &Zipf,
        count: u32,
        writes: f64,
    ) -> Result<()> {
        let new = self.model.reserve(self.job.scaled(count));
        let (sorted, mut script) = (self.model.sorted(), Script::default());
        let mut ranks = vec![0; sorted.len()];
        sorted.iter().enumerate().for_each(|(rank, &id)| ranks[id as usize] = rank);
        for new in new {
            if self.rng.f64() < writes {
                self.add(&mut script, Operation::Write, new);
            } else {
                let (id, limit) = (zipf.sample(&mut self.rng), self.rng.usize(1..=100));
                self.model.expect_scan(&sorted[ranks[id as usize]..], limit, &mut script.expected);
                self.add(&mut script, Operation::Scan(limit), id);
            }
        }
        self.play(name, &script)
    }

    fn add(&mut self, script: &mut Script, operation: Operation, id: Id) {
        let version = matches!(operation, Operation::Write).then(|| self.model.touch(id));
        script.entries.push(self.model.workload, id, version);
        script.operations.push(operation);
    }

    fn play(&mut self, name: &str, script: &Script) -> Result<()> {
        let (engine, mut found) = (self.engine(), Digest::default());
        let mut steps = script.operations.iter().zip(script.entries.iter());
        let time = timed(|| {
            steps.try_for_each(|(operation, (key, value))| match *operation {
                Operation::Read => engine.get(once(key), |value| found.add(value)),
                Operation::Write => engine.put(once((key, value)), Commit::Unsynced),
                Operation::Scan(limit) => {
                    engine.scan(once(key), limit, |k, v| found.add_entry(k, v))
                }
            })
        })?;
        self.record_rate(name, script.operations.len(), time);
        found.must_be(script.expected)
    }
}

#[derive(Default)]
struct Script {
    operations: Vec<Operation>,
    entries: Batch,
    expected: Digest,
}

/// Skewed entry numbers, by Gray and others, "Quickly Generating Billion-Record Synthetic
/// Databases". Neighbouring numbers have unrelated keys, so the hot entries are scattered.
struct Zipf {
    count: f64,
    zeta: f64,
    eta: f64,
}

impl Zipf {
    const THETA: f64 = 0.99;

    fn new(count: u32) -> Self {
        let (zeta, count) = (Self::zeta(count), f64::from(count));
        let eta = (1.0 - (2.0 / count).powf(1.0 - Self::THETA)) / (1.0 - Self::zeta(2) / zeta);
        Self { count, zeta, eta }
    }

    fn zeta(count: u32) -> f64 {
        (1..=count).map(|rank| f64::from(rank).powf(-Self::THETA)).sum()
    }

    fn sample(&self, rng: &mut Rng) -> Id {
        let uniform = rng.f64();
        if uniform * self.zeta < Self::zeta(2) {
            return Id::from(uniform * self.zeta >= 1.0);
        }
        let fraction = (self.eta * (uniform - 1.0) + 1.0).powf(1.0 / (1.0 - Self::THETA));
        (self.count * fraction).min(self.count - 1.0) as Id
    }
}
