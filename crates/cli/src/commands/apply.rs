//! `apply`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use crate::args::{Making, Place};
use crate::input::{Input, TextOptions, blame};
use crate::notation::Notations;
use crate::output::{self, Output, say};
use crate::session::Session;
use crate::table::{self, Writer};
use crate::text::Record;
use crate::text::ops::{self, Verb};
use crate::text::size::{counted, grouped};

/// Run lines of put, del and get in one transaction
#[derive(Args)]
#[command(after_help = "\
A line is put⇥KEY⇥VALUE, del⇥KEY or get⇥KEY, where ⇥ is a tab. Each get that finds its key prints
KEY⇥VALUE. A key that is not there is counted, and is no error.

Examples:
  latewood apply trees.lw changes.ops
  printf 'put\\tfir\\t60\\ndel\\telm\\nget\\toak\\n' | latewood apply trees.lw")]
pub(crate) struct Apply {
    #[command(flatten)]
    place: Place,

    /// The operations [default: standard input]
    ops: Option<PathBuf>,

    #[command(flatten)]
    text: TextOptions,

    #[command(flatten)]
    making: Making,
}

/// How many operations of one kind there were, and how many of them met their key.
#[derive(Default)]
struct Tally {
    all: u64,
    hits: u64,
}

impl Apply {
    pub(crate) fn run(self, session: &mut Session, out: &mut Output) -> Result<()> {
        let Input { name, lines, progress } = self.text.open(self.ops.as_deref())?;
        out.shares_screen_with(&progress);
        let txn = session.create(&self.place.file, self.making.page_size, None)?.begin_write()?;
        let schema = table::find_or_make(&txn, self.place.table(), &self.making)?;
        let notations = Notations::new(&schema, self.text.hex);
        let mut table = Writer::open(&txn, self.place.table(), &schema)?;

        let [mut puts, mut dels, mut gets] = <[Tally; 3]>::default();
        let mut operations = ops::Reader::new(lines);
        while let Some((verb, record)) =
            operations.next_op().map_err(|error| error.within(&name))?
        {
            let hit = perform(verb, record, &mut table, &notations, out)
                .map_err(|error| blame(error, &name, record.line))?;
            let tally = match verb {
                Verb::Put => &mut puts,
                Verb::Del => &mut dels,
                Verb::Get => &mut gets,
            };
            tally.all += 1;
            tally.hits += u64::from(hit);
        }
        drop(table);
        // If the results cannot be delivered the command fails, and then it must not have committed.
        output::unless_closed(std::io::Write::flush(out).map_err(Into::into))?;
        txn.commit()?;
        progress.finish_and_clear();
        say(format_args!(
            "applied {} ({} replaced), {} ({} not found) and {} ({} not found)",
            counted(puts.all, "put", "puts"),
            grouped(puts.hits),
            counted(dels.all, "del", "dels"),
            grouped(dels.all - dels.hits),
            counted(gets.all, "get", "gets"),
            grouped(gets.all - gets.hits),
        ));
        Ok(())
    }
}

/// Says whether the key was there.
fn perform(
    verb: Verb,
    record: Record<'_>,
    table: &mut Writer<'_>,
    notations: &Notations,
    out: &mut Output,
) -> Result<bool> {
    let key = notations.keys.parse(record.key)?;
    match verb {
        Verb::Put => Ok(table.insert(&key, &notations.values.parse(record.value)?)?),
        Verb::Del => Ok(table.remove(&key)?),
        // That nobody reads the results is no reason to drop the writes.
        Verb::Get => {
            table.get(&key, |value| output::unless_closed(notations.write_line(out, &key, value)))
        }
    }
}
