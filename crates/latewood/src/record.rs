//! The log record of a small commit: its changes, as operations on keys.

use latewood_pager::{Place, ReadPages, Record, Sharing, Transaction};
use latewood_tree::{Mode, Policy};

use crate::catalog::{Catalog, StoredTable};
use crate::types::Framing;
use crate::{Error, Result, Schema};

const SELECT: u8 = 1;
const PUT: u8 = 2;
const REMOVE: u8 = 3;
const CREATE: u8 = 4;

pub(crate) enum Change<'a> {
    /// Gives the key this value, or removes it.
    Entry {
        key: &'a [u8],
        value: Option<&'a [u8]>,
    },
    Create {
        schema: Schema,
        policy: Policy,
    },
}

/// A record being written.
pub(crate) struct Recorder {
    bytes: Vec<u8>,
    /// The table that the changes at the end of `bytes` apply to.
    selected: Option<String>,
}

impl Recorder {
    pub(crate) fn new() -> Self {
        Self { bytes: Vec::new(), selected: None }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn push(&mut self, table: &str, change: &Change<'_>) {
        let out = &mut self.bytes;
        if self.selected.as_deref() != Some(table) {
            self.selected = Some(table.into());
            out.push(SELECT);
            put_field(out, table.as_bytes());
        }
        match change {
            Change::Entry { key, value } => {
                out.push(if value.is_some() { PUT } else { REMOVE });
                put_field(out, key);
                value.inspect(|value| put_field(out, value));
            }
            Change::Create { schema, policy } => {
                out.push(CREATE);
                put_schema(out, schema);
                put_field(out, policy.to_string().as_bytes());
            }
        }
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
        self.selected = None;
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

/// Calls `visit` with each change of a record, and the name of its table.
pub(crate) fn for_each_change<'a>(
    record: &'a [u8],
    mut visit: impl FnMut(&'a str, Change<'a>) -> Result<()>,
) -> Result<()> {
    let (mut fields, mut table) = (Fields(record), None);
    while !fields.0.is_empty() {
        let malformed = || Error::damaged(Place::Log, "a record is malformed");
        let (name, change) = fields.change(&mut table).ok_or_else(malformed)?;
        visit(name, change)?;
    }
    Ok(())
}

/// Makes the changes of `records` again, and returns the new root.
pub(crate) fn replay(pages: &Transaction, records: &[Record]) -> Result<Vec<u8>> {
    replay_where(pages, records, |_| true)
}

/// As [`replay`], for the tables that `is_wanted` names or the records create.
pub(crate) fn replay_where(
    pages: &Transaction,
    records: &[Record],
    is_wanted: impl Fn(&str) -> bool,
) -> Result<Vec<u8>> {
    let mut catalog = Catalog::from_root(pages.root(), pages.page_size())?;
    let mut tables = std::collections::BTreeMap::new();
    for record in records {
        for_each_change(&record.bytes, |name, change| {
            let senseless =
                || Error::damaged(Place::Log, format!("a record does not fit table {name:?}"));
            if !tables.contains_key(name) {
                tables.extend(catalog.get(pages, name)?.map(|table| (name, table)));
            }
            let outcome = match (change, tables.get(name)) {
                (Change::Create { schema, policy }, None) => {
                    tables.insert(name, StoredTable::create(pages, name, schema, policy)?);
                    return Ok(());
                }
                (Change::Entry { key, value: Some(value) }, Some(table)) => {
                    table.tree.insert(pages, Sharing::Alone, key, value, Mode::Replace, None)
                }
                (Change::Entry { key, value: None }, Some(table)) => {
                    table.tree.remove(pages, Sharing::Alone, key, None)
                }
                _ if is_wanted(name) => return Err(senseless()),
                _ => return Ok(()),
            };
            outcome
                .map(drop)
                .map_err(|error| if error.changed_nothing() { senseless() } else { error.into() })
        })?;
    }
    tables.values().try_for_each(|table| catalog.put(pages, table))?;
    Ok(catalog.root())
}

/// Seven bits a byte, lowest first.
fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub(crate) fn put_field(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len());
    out.extend_from_slice(bytes);
}

pub(crate) fn put_schema(out: &mut Vec<u8>, schema: &Schema) {
    match schema.framing() {
        None => out.push(0),
        Some(Framing::Escaped) => out.push(1),
        Some(Framing::Fixed(width)) => {
            out.push(2);
            put_number(out, width);
        }
    }
    put_field(out, schema.key_type().as_bytes());
    put_field(out, schema.value_type().as_bytes());
}

/// The unread rest of a record or a catalog entry. Each method gives `None` for malformed bytes.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn number(&mut self) -> Option<usize> {
        let mut number = 0;
        for shift in (0..usize::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    pub(crate) fn field(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?;
        self.0.split_off(..len)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.field()?).ok()
    }

    pub(crate) fn schema(&mut self) -> Option<Schema> {
        let framing = match self.byte()? {
            0 => return Some(Schema::table(self.text()?, self.text()?)),
            1 => Framing::Escaped,
            2 => Framing::Fixed(self.number()?),
            _ => return None,
        };
        Some(Schema::multimap(self.text()?, self.text()?, framing))
    }

    fn change(&mut self, table: &mut Option<&'a str>) -> Option<(&'a str, Change<'a>)> {
        let mut tag = self.byte()?;
        if tag == SELECT {
            *table = Some(self.text()?);
            tag = self.byte()?;
        }
        let change = match tag {
            PUT => Change::Entry { key: self.field()?, value: Some(self.field()?) },
            REMOVE => Change::Entry { key: self.field()?, value: None },
            CREATE => Change::Create { schema: self.schema()?, policy: self.text()?.parse().ok()? },
            _ => return None,
        };
        Some(((*table)?, change))
    }
}
