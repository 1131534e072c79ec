//! The experiments. Each file measures first, and then turns its figures into exhibits.

mod keller_wiederhold;
mod latches;
mod maelbrancke_olivie;
mod maier_salveter;
pub mod manolopoulos;
mod pictures;
pub mod presets;
mod refusals;
pub mod srinivasan;

use anyhow::Result;

use crate::manual::Exhibit;

/// Something that the lab can run.
pub struct Experiment {
    /// Its name on the command line.
    pub name: &'static str,
    /// The page of the manual that shows it.
    pub page: &'static str,
    /// Runs it at full size.
    pub run: fn() -> Result<Vec<Exhibit>>,
}

const PAPERS: &str = "papers.md";
const POLICIES: &str = "policies.md";

/// Every experiment, in the order of the manual.
pub const ALL: &[Experiment] = &[
    Experiment { name: "manolopoulos", page: PAPERS, run: manolopoulos::run },
    Experiment { name: "keller-wiederhold", page: PAPERS, run: keller_wiederhold::run },
    Experiment { name: "maier-salveter", page: PAPERS, run: maier_salveter::run },
    Experiment { name: "srinivasan", page: PAPERS, run: srinivasan::run },
    Experiment { name: "maelbrancke-olivie", page: PAPERS, run: maelbrancke_olivie::run },
    Experiment { name: "latches", page: PAPERS, run: latches::run },
    Experiment { name: "presets", page: POLICIES, run: presets::run },
    Experiment { name: "pictures", page: POLICIES, run: pictures::run },
    Experiment { name: "refusals", page: POLICIES, run: refusals::run },
];
