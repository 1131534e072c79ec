//! `get`, `put` and `del`.

use std::ffi::OsString;
use std::io::Write;

use anyhow::{Result, ensure};
use clap::Args;

use crate::NotFound;
use crate::args::{Making, Place};
use crate::notation::Notations;
use crate::output::Output;
use crate::session::Session;
use crate::table::{self, Reader, Writer};
use crate::text::escape::quoted;

#[derive(Args)]
struct OneKey {
    #[command(flatten)]
    place: Place,

    /// The key; put `--` before one that starts with a dash
    #[arg(allow_negative_numbers = true)]
    key: OsString,

    /// Keys and values are the stored bytes in hex
    #[arg(long)]
    hex: bool,
}

impl OneKey {
    fn text(&self) -> &[u8] {
        self.key.as_encoded_bytes()
    }

    fn not_found(&self) -> NotFound {
        NotFound(format!("key {}", quoted(self.text())))
    }
}

/// Print a key's value
#[derive(Args)]
#[command(after_help = "\
A multimap's values come one to a line. The exit status is 1 if the key is not there.

Examples:
  latewood get trees.lw oak
  latewood get trees.lw --table by-id --hex 00ff")]
pub(crate) struct Get {
    #[command(flatten)]
    at: OneKey,
}

impl Get {
    pub(crate) fn run(self, session: &mut Session, out: &mut Output) -> Result<()> {
        let snapshot = session.read(&self.at.place.file)?.begin_read()?;
        let info = table::find(&snapshot, self.at.place.table())?;
        let notations = Notations::new(&info.schema, self.at.hex);
        let key = notations.keys.parse_bound(self.at.text())?;
        let found = Reader::open(&snapshot, &info)?.get(&key, |value| {
            let text = notations.values.format(value)?;
            ensure!(
                !(info.schema.is_multimap() && text.contains(&b'\n')),
                "a line cannot carry the value {}; use --hex",
                quoted(text)
            );
            out.stored(&text, &['\t', '\n'])?;
            Ok(out.write_all(b"\n")?)
        })?;
        ensure!(found, self.at.not_found());
        Ok(())
    }
}

/// Store one key and its value
#[derive(Args)]
#[command(after_help = "\
Examples:
  latewood put trees.lw oak 'Quercus robur'
  latewood put trees.lw --table heights --key-type str --value-type f64 oak 38.5")]
pub(crate) struct Put {
    #[command(flatten)]
    at: OneKey,

    /// The value, which replaces the key's old one, or in a multimap joins its others
    #[arg(allow_negative_numbers = true)]
    value: OsString,

    #[command(flatten)]
    making: Making,
}

impl Put {
    pub(crate) fn run(self, session: &mut Session) -> Result<()> {
        let Place { file, .. } = &self.at.place;
        let txn = session.create(file, self.making.page_size, None)?.begin_write()?;
        let schema = table::find_or_make(&txn, self.at.place.table(), &self.making)?;
        let notations = Notations::new(&schema, self.at.hex);
        let key = notations.keys.parse(self.at.text())?;
        let value = notations.values.parse(self.value.as_encoded_bytes())?;
        Writer::open(&txn, self.at.place.table(), &schema)?.insert(&key, &value)?;
        Ok(txn.commit()?)
    }
}

/// Remove one key
#[derive(Args)]
#[command(after_help = "\
The exit status is 1 if the key is not there.

Examples:
  latewood del trees.lw elm
  latewood del trees.lw --table by-county Kent elm")]
pub(crate) struct Del {
    #[command(flatten)]
    at: OneKey,

    /// Remove only this value of the key
    #[arg(allow_negative_numbers = true)]
    value: Option<OsString>,
}

impl Del {
    pub(crate) fn run(self, session: &mut Session) -> Result<()> {
        let db = session.write(&self.at.place.file)?;
        let info = table::find(&db.begin_read()?, self.at.place.table())?;
        let notations = Notations::new(&info.schema, self.at.hex);
        let key = notations.keys.parse_bound(self.at.text())?;
        let txn = db.begin_write()?;
        let mut table = Writer::open(&txn, &info.name, &info.schema)?;
        match self.value.as_ref().map(|value| value.as_encoded_bytes()) {
            None => ensure!(table.remove(&key)?, self.at.not_found()),
            Some(value) => ensure!(
                table.remove_pair(&key, &notations.values.parse_bound(value)?)?,
                NotFound(format!("key {} with value {}", quoted(self.at.text()), quoted(value)))
            ),
        }
        drop(table);
        Ok(txn.commit()?)
    }
}
