//! Loading, committing and removing.

use std::iter::once;
use std::time::Duration;

use anyhow::Result;

use super::{Bench, timed, timed_in_parallel};
use crate::engines::{Commit, Engine};
use crate::process::{self, MemoryWatch};
use crate::workload::Id;

impl<E: Engine> Bench<E> {
    pub(super) fn load(&mut self) -> Result<()> {
        let batch = self.model.insert(self.job.entries());
        self.raw_bytes = batch.raw_bytes();
        let memory = MemoryWatch::start()?;
        let time = timed(|| self.engine().load(batch.iter()))?;
        self.record_rate("load", batch.len(), time);
        self.engine().settle()?;
        self.record("memory", memory.peak_mib()?);
        self.record("size", self.size_over_raw()?);
        // This also warms the cache, which may take a large value only as it is read again.
        (0..2).try_for_each(|_| self.model.verify(self.engine()).map(drop))
    }

    pub(super) fn size_over_raw(&self) -> Result<f64> {
        Ok(process::disk_bytes(&self.job.setup.dir)? as f64 / self.raw_bytes as f64)
    }

    /// Makes `count` commits of `size` new keys. Records their rate and the bytes that each wrote,
    /// and returns their latencies, sorted.
    fn commits(
        &mut self,
        name: &str,
        count: u32,
        size: u32,
        mode: Commit,
    ) -> Result<Vec<Duration>> {
        let batch = self.model.insert(count * size);
        let (mut entries, written) = (batch.iter(), process::bytes_written()?);
        let commit = |_| timed(|| self.engine().put(entries.by_ref().take(size as usize), mode));
        let mut latencies = (0..count).map(commit).collect::<Result<Vec<_>>>()?;
        let kib = (process::bytes_written()? - written) as f64 / 1024.0;
        self.record_rate(name, batch.len(), latencies.iter().sum());
        self.record(&format!("{name}-written"), kib / f64::from(count));
        latencies.sort();
        Ok(latencies)
    }

    fn record_latencies(&mut self, name: &str, sorted: &[Duration]) {
        for (suffix, quantile) in [("p50", 0.5), ("p99.9", 0.999), ("worst", 1.0)] {
            let rank = (sorted.len() as f64 * quantile).ceil() as usize;
            self.record(&format!("{name}-{suffix}"), sorted[rank - 1].as_secs_f64() * 1e6);
        }
    }

    pub(super) fn commit1(&mut self) -> Result<()> {
        let latencies = self.commits("commit1", self.job.scaled(2_000), 1, Commit::Synced)?;
        self.record_latencies("commit1", &latencies);
        Ok(())
    }

    pub(super) fn commit1_by_8(&mut self) -> Result<()> {
        let each = self.job.scaled(300);
        let parts = [(); 8].map(|()| self.model.insert(each));
        let engine = self.engine();
        let time = timed_in_parallel(&parts, |part| {
            part.iter().try_for_each(|entry| engine.put(once(entry), Commit::Synced))
        })?;
        self.record_rate("commit1-8t", parts.len() * each as usize, time);
        Ok(())
    }

    pub(super) fn commit1000(&mut self) -> Result<()> {
        let count = self.job.scaled(if E::DEFERS_WORK { 250 } else { 50 });
        let before = self.engine().counters();
        let latencies = self.commits("commit1000", count, 1000, Commit::Synced)?;
        self.record_rate("commit1000-median", 1000, latencies[latencies.len() / 2]);
        self.record("commit1000-worst", latencies[latencies.len() - 1].as_secs_f64() * 1e6);
        if let Some((before, after)) = before.zip(self.engine().counters()) {
            self.record("commit1000-checkpoints", (after.checkpoints - before.checkpoints) as f64);
        }
        self.engine().settle()
    }

    pub(super) fn nosync1(&mut self) -> Result<()> {
        self.commits("nosync1", self.job.scaled(30_000), 1, Commit::Unsynced)?;
        self.engine().settle()
    }

    pub(super) fn remove(&mut self) -> Result<()> {
        // `recover` leaves the cache cold.
        self.engine().scan_all(|_, _| {})?;
        let mut ids: Vec<Id> = (0..self.job.entries()).collect();
        self.rng.shuffle(&mut ids);
        let keys = self.model.remove(&ids[..ids.len() / 2]);
        let time = timed(|| self.engine().remove(keys.keys()))?;
        self.record_rate("remove", keys.len(), time);
        Ok(())
    }
}
