//! Optimistic transactions beside one another and beside the write transaction.

use std::collections::BTreeMap;

use fastrand::Rng;
use latewood::{Durability, Error, Result, Table, TableDef};

use crate::disk::Disk;
use crate::explorer::{explore, together};
use crate::ledger::tight;

const CELLS: TableDef<u8, u64> = TableDef::new("cells");

/// Reads one range, and writes a digest of it under one key, which may be in others' ranges.
#[derive(Clone, Copy, Debug)]
struct Step {
    from: u8,
    to: u8,
    target: u8,
}

impl Step {
    fn digest(self, cells: impl Iterator<Item = (u8, u64)>) -> u64 {
        let mix = |sum, (key, value)| Rng::with_seed(sum ^ value ^ u64::from(key)).u64(..);
        cells.fold(self.target.into(), mix)
    }

    fn run(self, mut table: Table<'_, u8, u64>) -> Result<u64> {
        let cells = table.range(self.from..self.to)?.collect::<Result<Vec<_>>>()?;
        let digest = self.digest(cells.iter().map(|cell| (cell.key(), cell.value())));
        table.insert(self.target, digest).map(|_| digest)
    }
}

type Cells = BTreeMap<u8, u64>;

/// Whether the steps, in some order, find their digests and lead from `cells` to `end`.
fn has_serial_order(cells: &Cells, steps: &[(Step, u64)], end: &Cells) -> bool {
    let can_go_first = |first: usize| {
        let (mut cells, mut rest) = (cells.clone(), steps.to_vec());
        let (step, digest) = rest.swap_remove(first);
        let found = step.digest(cells.range(step.from..step.to).map(|(&key, &value)| (key, value)));
        cells.insert(step.target, digest);
        found == digest && has_serial_order(&cells, &rest, end)
    };
    if steps.is_empty() { cells == end } else { (0..steps.len()).any(can_go_first) }
}

#[test]
fn commits_of_every_kind_have_a_serial_order() {
    explore(1000, |rng| {
        let db = tight().create_in(Disk::default()).unwrap();
        let done = std::sync::Mutex::new(Vec::new());
        let commit = |step: Step, rng: &mut Rng| {
            let durability = if rng.bool() { Durability::Synced } else { Durability::Buffered };
            if rng.u8(..3) > 0 {
                return db.transact::<_, Error>(|txn| {
                    txn.set_durability(durability);
                    step.run(txn.open_table(CELLS)?)
                });
            }
            let txn = db.begin_write()?;
            let digest = step.run(txn.open_table(CELLS)?)?;
            if rng.u8(..3) == 0 {
                // A commit by checkpoint is remembered only by its tables.
                txn.open_table(CELLS)?.shared()?;
            }
            txn.commit().map(|()| digest)
        };
        let work = |rng: &mut Rng| {
            for _ in 0..2 {
                let from = rng.u8(..4);
                let step = Step { from, to: from + rng.u8(1..4), target: rng.u8(..5) };
                let digest = commit(step, rng).unwrap();
                done.lock().unwrap().push((step, digest));
            }
        };
        together(rng, &[&work, &work, &work]);
        let table = db.begin_read().unwrap().open_table(CELLS).unwrap();
        let cells = table.iter().unwrap().map(Result::unwrap);
        let end = cells.map(|cell| (cell.key(), cell.value())).collect();
        let done = done.into_inner().unwrap();
        assert!(has_serial_order(&Cells::new(), &done, &end), "{done:?} cannot give {end:?}");
    });
}
