//! `scan`.

use std::ffi::OsString;
use std::io::Write;
use std::ops::Bound::{Excluded, Included, Unbounded};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use latewood::Entry;
use latewood::types::Bounds;

use crate::args::Place;
use crate::notation::{Notation, Notations};
use crate::output::{Output, say};
use crate::session::Session;
use crate::table::{self, Reader};
use crate::text::csv::{HEADER, formula};
use crate::text::escape::{self, quoted};
use crate::text::is_blank;
use crate::text::size::counted;

/// Print entries in the order of their keys
#[derive(Args)]
#[command(after_help = "\
Examples:
  latewood scan trees.lw --from elm --to oak
  latewood scan trees.lw --prefix o --reverse --limit 10
  latewood scan trees.lw --format csv > trees.csv")]
pub(crate) struct Scan {
    #[command(flatten)]
    place: Place,

    /// Start at this key
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    from: Option<OsString>,

    /// Stop before this key
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    to: Option<OsString>,

    /// Only keys that start with this text, or with these fields of a tuple
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    prefix: Option<OsString>,

    /// Print the same entries from the highest key down
    #[arg(short, long)]
    reverse: bool,

    /// Print at most this many
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<usize>,

    /// The output's format
    #[arg(short, long, default_value = "tsv")]
    format: Format,

    /// Keys and values are the stored bytes in hex
    #[arg(long)]
    hex: bool,

    /// Put no ' before CSV cells that a spreadsheet would run as formulas
    #[arg(long)]
    verbatim: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Tsv,
    Csv,
    #[value(alias = "ndjson")]
    Jsonl,
}

type RawEntry = latewood::Result<Entry<&'static [u8], &'static [u8]>>;

impl Scan {
    pub(crate) fn run(self, session: &mut Session, out: &mut Output) -> Result<()> {
        let snapshot = session.read(&self.place.file)?.begin_read()?;
        let info = table::find(&snapshot, self.place.table())?;
        let notations = Notations::new(&info.schema, self.hex);
        let table = Reader::open(&snapshot, &info)?;
        let (start, end) = self.bounds(&notations.keys)?;
        let mut range =
            table.range(Included(&start), end.as_deref().map_or(Unbounded, Excluded))?;
        let entries =
            std::iter::from_fn(|| if self.reverse { range.next_back() } else { range.next() });
        let mut entries = entries.take(self.limit.unwrap_or(usize::MAX));
        match self.format {
            Format::Csv => self.write_csv(out, &notations, entries),
            Format::Jsonl => entries.try_for_each(|entry| write_json(out, &notations, entry)),
            Format::Tsv => entries.try_for_each(|entry| {
                let entry = entry?;
                notations.write_line(out, entry.key(), entry.value())
            }),
        }
    }

    /// The first key and the key to stop before: where the range and the prefix overlap.
    fn bounds(&self, keys: &Notation) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let parse = |text: &OsString| keys.parse_bound(text.as_encoded_bytes()).map(Vec::from);
        let mut start = self.from.as_ref().map(parse).transpose()?.unwrap_or_default();
        let mut end = self.to.as_ref().map(parse).transpose()?;
        if let Some(text) = &self.prefix {
            let prefix = keys.parse_prefix(text.as_encoded_bytes())?;
            if let Excluded(beyond) = Bounds::starting_with(&prefix).end() {
                end = end.into_iter().chain([beyond.to_vec()]).min();
            }
            start = start.max(prefix.into());
        }
        Ok((start, end))
    }

    fn write_csv(
        &self,
        out: &mut Output,
        notations: &Notations,
        entries: impl Iterator<Item = RawEntry>,
    ) -> Result<()> {
        let is_terminal = out.is_terminal();
        let mut csv = csv::Writer::from_writer(out);
        let mut write = |cells: [&[u8]; 2]| {
            csv.write_record(cells).map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(cause) => cause,
                other => std::io::Error::other(format!("{other:?}")),
            })
        };
        write(HEADER.map(str::as_bytes))?;
        let mut guarded = 0;
        for entry in entries {
            let entry = entry?;
            let mut cells =
                [notations.keys.format(entry.key())?, notations.values.format(entry.value())?];
            ensure!(
                !cells.iter().all(|cell| is_blank(cell)),
                "the entry {} would be a blank row; use --format jsonl, or tsv with --hex",
                quoted(&cells[0])
            );
            for cell in &mut cells {
                if !self.verbatim && formula::needs_guard(cell) {
                    cell.to_mut().insert(0, b'\'');
                    guarded += 1;
                }
                if is_terminal {
                    *cell = escape::visible(cell).into_bytes().into();
                }
            }
            write([&cells[0], &cells[1]])?;
        }
        csv.flush()?;
        if guarded > 0 {
            let cells = counted(guarded, "cell", "cells");
            say(format_args!(
                "put a ' before {cells} that a spreadsheet would run as a formula (--verbatim does not)"
            ));
        }
        Ok(())
    }
}

fn write_json(out: &mut Output, notations: &Notations, entry: RawEntry) -> Result<()> {
    let entry = entry?;
    let string = |notation: &Notation, stored: &[u8]| -> Result<String> {
        let text = notation.format(stored)?;
        let text = str::from_utf8(&text).ok().with_context(|| {
            format!(
                "JSON cannot carry the entry {}: it is not UTF-8; use --hex",
                quoted(entry.key())
            )
        })?;
        Ok(escape::json(serde_json::to_string(text)?))
    };
    let (key, value) =
        (string(&notations.keys, entry.key())?, string(&notations.values, entry.value())?);
    Ok(writeln!(out, r#"{{"key":{key},"value":{value}}}"#)?)
}
