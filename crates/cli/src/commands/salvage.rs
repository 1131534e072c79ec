//! `salvage`.

use std::io::{self, Write};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use latewood::{LostRange, SalvageReport, Schema};
use serde_json::{Value, json};

use crate::notation::Notations;
use crate::output::Output;
use crate::progress;
use crate::session::Session;
use crate::table::BYTES;
use crate::text::escape::{quoted, visible};
use crate::text::size::counted;

/// Copy what can still be read of a damaged file
#[derive(Args)]
#[command(after_help = "\
The damaged file is only read. The report names the ranges of keys that are lost. If anything is, the
copy is still made and the exit status is 2.

Examples:
  latewood salvage trees.lw saved.lw")]
pub(crate) struct Salvage {
    /// The damaged database
    file: PathBuf,

    /// The copy, which must not exist
    to: PathBuf,

    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Show keys as their stored bytes in hex
    #[arg(long)]
    hex: bool,
}

/// A lost range, with its ends as text.
struct Loss<'a> {
    /// `None` if the range is one of table names.
    table: Option<&'a str>,
    from: Bound<String>,
    to: Bound<String>,
    cause: &'a str,
}

impl Salvage {
    pub(crate) fn run(self, session: &mut Session, out: &mut Output) -> Result<()> {
        let (from, to) = (self.file.display(), self.to.display());
        let report =
            session.options(None).salvage(&self.file, &self.to, progress::reporter("salvaging"));
        let report = report.with_context(|| format!("cannot salvage {from} to {to}"))?;
        session.count(report.counters);
        let copy = session.read(&self.to)?.begin_read()?;

        let names = Schema::table(BYTES, BYTES);
        let mut losses: Vec<_> =
            report.lost_tables.iter().map(|lost| self.loss(None, &names, lost)).collect();
        for table in report.tables.iter().filter(|table| !table.lost.is_empty()) {
            let schema = crate::table::find(&copy, &table.name)?.schema;
            losses
                .extend(table.lost.iter().map(|lost| self.loss(Some(&table.name), &schema, lost)));
        }
        let written = if self.json {
            out.json(&as_json(&report, &losses))
        } else {
            write_text(out, &report, &losses)
        };
        ensure!(report.is_complete(), "{from} is damaged: {to} holds only what could be saved");
        Ok(written?)
    }

    fn loss<'a>(&self, table: Option<&'a str>, schema: &Schema, lost: &'a LostRange) -> Loss<'a> {
        let notations = Notations::new(schema, self.hex);
        let text =
            |end: &Bound<Vec<u8>>| end.as_ref().map(|key| visible(&notations.format_tree_key(key)));
        Loss { table, from: text(&lost.start), to: text(&lost.end), cause: &lost.cause }
    }
}

fn write_text(out: &mut Output, report: &SalvageReport, losses: &[Loss<'_>]) -> io::Result<()> {
    for table in &report.tables {
        writeln!(
            out,
            "saved {} of table {}",
            counted(table.entries, "entry", "entries"),
            quoted(&table.name)
        )?;
    }
    for Loss { table, from, to, cause } in losses {
        let what = table
            .map_or("tables named".to_owned(), |name| format!("keys of table {}", quoted(name)));
        let from = match from {
            Included(key) => format!("from \"{key}\""),
            Excluded(key) => format!("from after \"{key}\""),
            Unbounded => "from the start".to_owned(),
        };
        let to = match to {
            Included(key) => format!("through \"{key}\""),
            Excluded(key) => format!("to before \"{key}\""),
            Unbounded => "to the end".to_owned(),
        };
        writeln!(out, "lost any {what} {from} {to}: {}", visible(cause.as_bytes()))?;
    }
    if let Some(cause) = &report.lost_commits {
        writeln!(
            out,
            "lost the latest commits, so the copy is out of date: {}",
            visible(cause.as_bytes())
        )?;
    }
    if report.is_complete() {
        writeln!(out, "nothing was lost")?;
    }
    Ok(())
}

fn as_json(report: &SalvageReport, losses: &[Loss<'_>]) -> Value {
    let key = |end: &Bound<String>| match end {
        Included(key) | Excluded(key) => Some(key.clone()),
        Unbounded => None,
    };
    let lost = losses.iter().map(|loss| {
        json!({
            "table": loss.table,
            "from": key(&loss.from),
            "from_included": matches!(loss.from, Included(_)),
            "to": key(&loss.to),
            "to_included": matches!(loss.to, Included(_)),
            "cause": loss.cause,
        })
    });
    let tables =
        report.tables.iter().map(|table| json!({"name": table.name, "entries": table.entries}));
    json!({
        "complete": report.is_complete(),
        "tables": tables.collect::<Value>(),
        "lost": lost.collect::<Value>(),
        "lost_commits": report.lost_commits,
    })
}
