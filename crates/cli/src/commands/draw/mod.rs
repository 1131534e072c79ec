//! `draw`.

mod svg;
mod text;

use std::io::Write;

use anyhow::Result;
use clap::Args;
use latewood::Outline;

use crate::args::Place;
use crate::notation::Notations;
use crate::output::{Output, percent};
use crate::progress;
use crate::session::Session;
use crate::table::{self, Reader};
use crate::text::escape::visible;
use crate::text::size::{counted, grouped};

/// The most characters of a key that are shown.
const KEY_WIDTH: usize = 12;

/// Draw a table's tree and how full it is
#[derive(Args)]
#[command(after_help = "\
A small tree is drawn page by page, with its pairs, flags and overflow pages. A large one is drawn as
a bar for each level.

Examples:
  seq -w 20 | latewood load toy.lw --policy lazy:order=3 && latewood draw toy.lw
  latewood draw toy.lw --svg > toy.svg")]
pub(crate) struct Draw {
    #[command(flatten)]
    place: Place,

    /// Write SVG instead of text
    #[arg(long)]
    svg: bool,

    /// The most nodes that are drawn one by one
    #[arg(long, value_name = "N", default_value_t = 50)]
    nodes: usize,

    /// Show keys as their stored bytes in hex
    #[arg(long)]
    hex: bool,
}

impl Draw {
    pub(crate) fn run(self, session: &mut Session, out: &mut Output) -> Result<()> {
        let snapshot = session.read(&self.place.file)?.begin_read()?;
        let info = table::find(&snapshot, self.place.table())?;
        let table = Reader::open(&snapshot, &info)?;
        let stats = progress::during("measuring", || table.stats())?;
        let mut outline = table.outline(self.nodes)?;
        if let (Some(outline), Some(order)) = (&mut outline, info.policy.order()) {
            fill_by_count(outline, order);
        }
        let labels = Labels(Notations::new(&info.schema, self.hex));
        let title = format!(
            "{} ({}): {} in {}, leaves {} full",
            visible(info.name.as_bytes()),
            info.policy,
            counted(stats.entries, "entry", "entries"),
            counted(stats.pages, "page", "pages"),
            percent(stats.fill)
        );
        if self.svg {
            let picture = match outline {
                Some(outline) => svg::tree(&title, &outline, &labels),
                None => svg::levels(&title, &stats.levels),
            };
            return Ok(out.write_all(picture.as_bytes())?);
        }
        writeln!(out, "{title}")?;
        if let Some(outline) = outline {
            writeln!(out)?;
            text::tree(out, &outline, &labels)?;
        }
        Ok(text::levels(out, &stats.levels)?)
    }
}

/// Under an order a node is full by its keys, however few bytes they take.
fn fill_by_count(outline: &mut Outline, order: usize) {
    for node in &mut outline.nodes {
        node.fill = (node.keys.len() + node.middle.iter().len()) as f64 / (order - 1) as f64;
    }
}

/// Short, harmless text for the keys in nodes.
struct Labels(Notations);

impl Labels {
    /// A long key loses its middle, since its neighbours tend to share its start.
    fn key(&self, stored: &[u8]) -> String {
        let text: Vec<char> = visible(&self.0.format_tree_key(stored)).chars().collect();
        match text.len() {
            0 => "\"\"".to_owned(),
            1..=KEY_WIDTH => text.into_iter().collect(),
            len => text[..KEY_WIDTH / 2]
                .iter()
                .chain(&['…'])
                .chain(&text[len + 1 - KEY_WIDTH / 2..])
                .collect(),
        }
    }

    /// Every key, or if there are more than `most`, the first, the number left out, and the last.
    fn cells(&self, keys: &[Vec<u8>], most: usize) -> Vec<String> {
        match keys {
            [first, between @ .., last] if keys.len() > most => {
                vec![
                    self.key(first),
                    format!("…{}…", grouped(between.len() as u64)),
                    self.key(last),
                ]
            }
            _ => keys.iter().map(|key| self.key(key)).collect(),
        }
    }
}

fn level_name(level: usize, height: usize) -> String {
    match level {
        0 => "leaves".to_owned(),
        _ if level + 1 == height => "root".to_owned(),
        _ => format!("level {level}"),
    }
}
