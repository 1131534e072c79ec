//! latewood beside LMDB, redb, canopydb, fjall, RocksDB and SQLite, on the same data in one run.
//!
//! This process only plans and reports. Each engine runs in a child process, so that none inherits
//! another's heap, threads or peak memory.

mod engines;
mod job;
mod model;
mod phases;
mod process;
mod records;
mod report;
mod watchdog;
mod workload;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum};

use engines::{EngineName, Setup};
use job::{Job, Task};
use phases::Phase;
use report::Results;
use workload::Workload;

#[derive(Parser)]
#[command(about)]
struct Args {
    /// Engines to run; rocksdb needs the cargo feature of that name [default: all]
    #[arg(long, value_delimiter = ',')]
    engines: Vec<EngineName>,
    /// Workloads to run [default: all but packages]
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Workload>,
    /// Phases to run [default: all]
    #[arg(long, value_delimiter = ',')]
    phases: Vec<Phase>,
    /// Multiplies the numbers of entries and operations
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// Runs of which the median is reported
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Every engine's cache, in MiB
    #[arg(long, default_value_t = 2048)]
    cache: usize,
    /// Seconds after which `grow` and `update` stop committing. Any phase is abandoned after five
    /// times as long
    #[arg(long, default_value_t = 120, value_parser = clap::value_parser!(u32).range(1..))]
    time_limit: u32,
    /// latewood's limit on changed pages, in MiB [default: it follows the data]
    #[arg(long)]
    dirty_limit: Option<u64>,
    /// Compresses: latewood and RocksDB with zstd, and fjall with LZ4, which is all that it has
    #[arg(long)]
    compress: bool,
    /// Encrypts latewood's file
    #[arg(long)]
    encrypt: bool,
    /// Where to put the databases; it must be on a real disk
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target"))]
    dir: PathBuf,
    /// Also writes results.md, results.json and results.svg to this directory, after every engine
    #[arg(long)]
    out: Option<PathBuf>,
    /// Fills in what this run leaves out from an earlier results.json. For tuning: speeds drift
    #[arg(long)]
    baseline: Option<PathBuf>,
    /// Does one child's job
    #[arg(long, hide = true)]
    job: Option<String>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(job) = &args.job {
        return serde_json::from_str::<Job>(job)?.serve();
    }
    ensure!((0.001..=50.0).contains(&args.scale), "--scale must be from 0.001 to 50");
    if let Some(engine) = args.engines.iter().find(|engine| !engine.is_built()) {
        bail!("build with `--features {engine}` to run {engine}");
    }
    std::fs::create_dir_all(&args.dir).with_context(|| format!("creating {:?}", args.dir))?;
    let baseline = args.baseline.as_deref().map(|path| Results::read(path, args.scale));
    let baseline = baseline.transpose()?;

    let mut workloads = or_all(&args.workloads);
    workloads.retain(|&workload| workload != Workload::Packages || !args.workloads.is_empty());
    ensure!(
        !workloads.contains(&Workload::Packages) || !records::PACKAGES.is_empty(),
        "`apt-cache dumpavail` lists no packages"
    );

    let mut results = Results::new(args.scale, args.cache);
    for run in 0..args.runs {
        for &workload in &workloads {
            // Taking turns to go first spreads the machine's drift over the engines.
            let mut engines = or_all(&args.engines);
            engines.retain(|engine| engine.is_built());
            let first = run as usize % engines.len();
            engines.rotate_left(first);
            for engine in engines {
                measure(&args, run, workload, engine, &mut results)?;
                args.out.as_deref().map(|out| results.write(out)).transpose()?;
            }
        }
    }
    if let Some(baseline) = baseline {
        results.fill_from(baseline);
        args.out.as_deref().map(|out| results.write(out)).transpose()?;
    }
    print!("{}", results.markdown());
    Ok(())
}

fn measure(
    args: &Args,
    run: u32,
    workload: Workload,
    engine: EngineName,
    results: &mut Results,
) -> Result<()> {
    let chosen = or_all(&args.phases);
    let mut phases = chosen.clone();
    phases.retain(|phase| !chosen.iter().any(|&other| phase.is_part_of(other)));
    phases.retain(|phase| phase.applies_to(engine, workload) && (run == 0 || phase.is_repeated()));
    let (alone, sharing): (Vec<_>, Vec<_>) = phases.iter().partition(|phase| phase.runs_alone());
    let groups = std::iter::once(sharing).chain(alone.into_iter().map(|phase| vec![phase]));
    for phases in groups.filter(|phases| !phases.is_empty()) {
        let (dir, start) = (tempfile::tempdir_in(&args.dir)?, Instant::now());
        let setup = Setup {
            dir: dir.path().into(),
            cache: args.cache << 20,
            is_mapped: false,
            is_encrypted: args.encrypt,
            is_compressed: args.compress,
            dirty_limit: args.dirty_limit.map(|mib| mib << 20),
            workload,
        };
        eprint!("run {} of {}, {workload}, {engine}:", run + 1, args.runs);
        let (task, time_limit) =
            (Task::Measure(phases.clone()), Duration::from_secs(args.time_limit.into()));
        match (Job { engine, setup, scale: args.scale, time_limit, task }).spawn()? {
            Some(figures) => results.add(workload, engine, figures),
            None => {
                eprint!(" abandoned");
                results.add_abandoned(workload, engine, &phases);
            }
        }
        eprintln!(" ({:.1?})", start.elapsed());
    }
    Ok(())
}

/// The chosen values in their declared order, or all of them if none was chosen.
fn or_all<T: ValueEnum + PartialEq>(chosen: &[T]) -> Vec<T> {
    let all = T::value_variants().iter().cloned();
    all.filter(|value| chosen.is_empty() || chosen.contains(value)).collect()
}

/// Displays an enum under the name that the command line knows it by.
macro_rules! display_as_argument {
    ($($type:ty),*) => {$(
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.to_possible_value().ok_or(std::fmt::Error)?.get_name())
            }
        }
    )*};
}

display_as_argument!(EngineName, Phase, Workload);
