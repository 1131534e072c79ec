//! Runs the experiments, and writes their tables and plots into `docs/`.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use latewood_lab::experiments::{ALL, Experiment};
use latewood_lab::manual;

fn main() -> Result<()> {
    let names: Vec<String> = std::env::args().skip(1).collect();
    if names.iter().any(|name| name == "--help" || name == "-h") {
        println!("{}", usage());
        return Ok(());
    }
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    for experiment in choose(&names)? {
        let start = Instant::now();
        let exhibits = (experiment.run)().with_context(|| format!("in {}", experiment.name))?;
        for exhibit in exhibits {
            println!("{exhibit}\n");
            manual::publish(&docs, experiment.page, &exhibit)?;
        }
        eprintln!("{} took {:.1?}", experiment.name, start.elapsed());
    }
    Ok(())
}

fn choose(names: &[String]) -> Result<Vec<&'static Experiment>> {
    if let Some(name) = names.iter().find(|name| ALL.iter().all(|known| known.name != *name)) {
        bail!("there is no experiment `{name}`\n{}", usage());
    }
    let is_named = |name| names.is_empty() || names.iter().any(|wanted| wanted == name);
    Ok(ALL.iter().filter(|experiment| is_named(experiment.name)).collect())
}

fn usage() -> String {
    let names: Vec<_> = ALL.iter().map(|experiment| experiment.name).collect();
    format!("usage: latewood-lab [EXPERIMENT]...\nThe default is all of: {}", names.join(", "))
}
