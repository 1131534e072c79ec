//! Maelbrancke and Olivié, "Optimizing Jan Jannink's Implementation of B+-tree Deletion".

use anyhow::{Context, Result};

use crate::manual::Exhibit;
use crate::specimen::Specimen;
use crate::table::{Table, code, fixed, row, signed};
use crate::workload::{Population, number_of};

const KEYS: usize = 10_000;

pub(super) fn run() -> Result<Vec<Exhibit>> {
    Ok(vec![worst_case()?, mean_case()?])
}

fn worst_case() -> Result<Exhibit> {
    let mut table = Table::new(
        "visits-worst-case",
        "height | `jannink`, published | ours | difference | `bplus`, published | ours | difference",
    );
    for height in [2, 4, 8] {
        let mut cells = vec![height.to_string()];
        for (policy, paths) in [("jannink:order=3", 3), ("bplus:order=3", 2)] {
            let (published, ours) = (1 + paths * (height - 1), worst_visits(policy, height)?);
            let difference = signed(ours as f64 - published as f64, 0);
            cells.extend([published.to_string(), ours.to_string(), difference]);
        }
        table.push(cells);
    }
    Ok(table.finish())
}

/// Deletes the least key under the middle child of a root of three, all other nodes being minimal.
fn worst_visits(policy: &str, height: u64) -> Result<u64> {
    let mut specimen = Specimen::new(policy)?;
    // Ascending keys leave minimal nodes behind them, and the last split reaches the root.
    for number in 0.. {
        let has_split = specimen.insert(number)?.cost.splits > 0;
        let is_tall_enough = has_split && specimen.height() == height;
        if is_tall_enough && specimen.outline()?.nodes[0].children.len() == 3 {
            break;
        }
    }
    let nodes = specimen.outline()?.nodes;
    for spare in nodes.iter().filter(|node| node.level == 0).flat_map(|leaf| &leaf.keys[1..]) {
        specimen.remove(number_of(spare))?;
    }
    let under_middle = &nodes[nodes[0].children[1]..];
    let leaf = under_middle.iter().find(|node| node.level == 0).context("there is no leaf")?;
    Ok(specimen.remove(number_of(&leaf.keys[0]))?.cost.reads)
}

fn mean_case() -> Result<Exhibit> {
    let mut table = Table::new(
        "visits-mean",
        "order | policy | visits a delete | writes a delete | merges | leaf fill | emptiest leaf",
    );
    for order in [4, 26] {
        // The one in the middle has only the first of the paper's two changes.
        for policy in ["jannink", "jannink:bound=ceil", "bplus"] {
            let joint = if policy.contains(':') { ',' } else { ':' };
            let mut specimen = Specimen::new(&format!("{policy}{joint}order={order}"))?;
            let mut population = Population::new(0);
            population.resize(&mut specimen, KEYS)?;
            specimen.take_cost();
            population.resize(&mut specimen, KEYS / 2)?;

            let (cost, fill) = (specimen.take_cost(), specimen.checked_stats()?.fill);
            let leaves = specimen.outline()?.nodes.into_iter().filter(|node| node.level == 0);
            let fewest = leaves.map(|leaf| leaf.keys.len()).min().context("there is no leaf")?;
            let [visits, writes] = [cost.reads, cost.writes].map(|it| fixed(cost.each(it), 2));
            let emptiest = format!("{fewest} of {}", order - 1);
            row!(table, order, code(policy), visits, writes, cost.merges, fixed(fill, 2), emptiest);
        }
    }
    Ok(table.finish())
}
