//! Small sound files to damage.

use latewood::Compression::{self, Lz4, Zstd};

use crate::disk::{SimDisk, Volume};
use crate::format::Layout;
use crate::model::Model;
use crate::session::Session;
use crate::workload::{Action, Edit, Ending, Name, PairEdit, Run, Setup, Size, Step, Workload};

const PLAIN: Compression = Compression::None;

/// A file with several tables, blobs, a multimap, unused pages and stale contents.
pub struct Specimen {
    /// How it was made.
    pub setup: Setup,
    /// Its bytes.
    pub file: Vec<u8>,
    /// Where its parts are.
    pub layout: Layout,
    /// What its last checkpoint holds, and then each synced commit in its log.
    pub commits: Vec<Model>,
    /// Every state that it has had.
    pub past: Vec<Volume>,
}

impl Specimen {
    /// Seeds take the presets in turn, ten as closed files and then ten as crashed ones. From the second
    /// round on, the log is small enough for those to have attachments.
    pub fn new(seed: u64) -> Self {
        Self::make(seed, if seed % 7 == 6 { 4096 } else { 512 }, false)
    }

    /// Its layout is empty.
    pub fn encrypted(seed: u64) -> Self {
        Self::make(seed, if seed % 2 == 1 { 4096 } else { 1024 }, true)
    }

    fn make(seed: u64, page_size: usize, wants_encryption: bool) -> Self {
        let mut setup = Workload::seeded(seed, 64).setup;
        setup = Setup {
            page_size,
            log_limit: if seed < 20 { 1 << 20 } else { 128 << 10 },
            dirty_pages: 1000,
            key_count: 256,
            is_first_format: seed % 9 == 8 && !wants_encryption,
            wants_encryption,
            compressions: if seed % 4 == 3 { [Zstd, Lz4, PLAIN] } else { [PLAIN; 3] },
            ..setup
        };
        let run = |first, count, stride| Run { first, count, stride };
        let insert = |table, run, size| Action::Edit(Name(table), Edit::Insert(run, Size(size)));
        let remove = |table, run| Action::Edit(Name(table), Edit::Remove(run));
        let write = |actions: &[Action]| Step::Write(actions.to_vec(), Ending::Synced);
        // Enough values for a dictionary, which a rebuild trains.
        let trained = [insert(0, run(3, 80, 3), 15), Action::Rebuild(Name(0), setup.policies[0])];
        let checkpointed = [
            write(if setup.compressions[0] == Zstd { &trained } else { &[] }),
            write(&[
                insert(0, run(0, 150, 101), 3),
                insert(1, run(0, 60, 7), 1),
                insert(0, run(5, 3, 50), 140),
            ]),
            Step::Checkpoint,
            write(&[
                remove(0, run(0, 40, 7)),
                insert(1, run(0, 50, 29), 2),
                insert(1, run(9, 2, 9), 30),
            ]),
            write(&[Action::Pairs(PairEdit::Insert(0, run(0, 70, 7))), remove(0, run(55, 1, 1))]),
            Step::Checkpoint,
        ];
        let logged = [
            write(&[insert(0, run(1, 9, 29), 2), remove(1, run(0, 9, 14))]),
            write(&[insert(2, run(0, 12, 1), 1), Action::Pairs(PairEdit::Remove(0, run(0, 5, 7)))]),
            write(&[remove(0, run(100, 30, 1)), insert(1, run(3, 5, 40), 140)]),
            write(&[insert(0, run(77, 2, 1), 1)]),
        ];

        let disk = SimDisk::empty(seed);
        disk.record();
        let mut session = Session::new(&setup, &disk);
        session.run(&checkpointed);
        let mut commits = vec![session.expected().latest().clone()];
        for step in logged.chunks(1).filter(|_| seed / 10 % 2 == 1) {
            session.run(step);
            commits.push(session.expected().latest().clone());
        }
        let past = session.take_moments().into_iter().map(|moment| moment.volume).collect();
        let file = session.kill().to_vec();
        let layout = if wants_encryption { Layout::default() } else { Layout::of(&file) };
        Self { setup, layout, file, commits, past }
    }

    /// What it holds.
    pub fn model(&self) -> &Model {
        self.commits.last().expect("there is always a checkpoint")
    }
}
