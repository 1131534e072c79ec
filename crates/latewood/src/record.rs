//! The log record of a small commit: its changes, as operations on keys.

use std::collections::{BTreeMap, BTreeSet};

use latewood_pager::{Excerpt, Place, ReadPages, Record, Transaction, Writers};
use latewood_tree::{KeyRange, Mode, Policy, Stored};

use crate::catalog::{Catalog, StoredTable, ensure_name_fits};
use crate::encoding::{Fields, put_bound, put_field, put_schema};
use crate::{Error, Result, Schema};

const SELECT: u8 = 1;
const PUT: u8 = 2;
const REMOVE: u8 = 3;
const CREATE: u8 = 4;
const REMOVE_RANGE: u8 = 5;
const DELETE: u8 = 6;
const RENAME: u8 = 7;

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
    RemoveRange(KeyRange<'a>),
    Delete,
    Rename {
        new_name: &'a str,
    },
}

impl Change<'_> {
    /// Whether it can touch keys that it does not name. Format 1 has no such changes.
    pub(crate) fn is_sweeping(&self) -> bool {
        !matches!(self, Self::Entry { .. } | Self::Create { .. })
    }
}

/// A record being written.
pub(crate) struct Recorder {
    bytes: Vec<u8>,
    /// The table that the changes at the end of `bytes` apply to.
    selected: Option<String>,
    has_sweeps: bool,
    longest_value: usize,
}

impl Recorder {
    pub(crate) fn new() -> Self {
        Self { bytes: Vec::new(), selected: None, has_sweeps: false, longest_value: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn push(&mut self, table: &str, change: &Change<'_>) {
        self.has_sweeps |= change.is_sweeping();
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
                if let Some(value) = value {
                    put_field(out, value);
                    self.longest_value = self.longest_value.max(value.len());
                }
            }
            Change::Create { schema, policy } => {
                out.push(CREATE);
                put_schema(out, schema);
                put_field(out, policy.to_string().as_bytes());
            }
            Change::RemoveRange((start, end)) => {
                out.push(REMOVE_RANGE);
                put_bound(out, *start);
                put_bound(out, *end);
            }
            Change::Delete => out.push(DELETE),
            Change::Rename { new_name } => {
                out.push(RENAME);
                put_field(out, new_name.as_bytes());
            }
        }
    }

    /// The tables in which the record may change any key.
    pub(crate) fn swept_tables(&self) -> BTreeSet<String> {
        let mut tables = BTreeSet::new();
        let read =
            for_each_change(if self.has_sweeps { &self.bytes } else { &[] }, |name, change| {
                tables.extend(change.is_sweeping().then(|| name.to_owned()));
                if let Change::Rename { new_name } = change {
                    tables.insert(new_name.into());
                }
                Ok(())
            });
        debug_assert!(read.is_ok(), "the record was made here");
        tables
    }

    /// The pages that may have the record's large values, if those have the `least` bytes. A key's later value
    /// can have taken their place, which the pager finds out.
    pub(crate) fn excerpts(
        &self,
        pages: &Transaction,
        catalog: &Catalog,
        least: usize,
    ) -> Result<Vec<Excerpt>> {
        let (mut large, mut excerpts, page_size) = (Vec::new(), Vec::new(), pages.page_size());
        if self.longest_value < page_size {
            return Ok(excerpts);
        }
        for_each_change(&self.bytes, |name, change| {
            if let Change::Entry { key, value: Some(value) } = change {
                large.extend((value.len() >= page_size).then_some((name, key, value)));
            }
            Ok(())
        })?;
        if large.iter().map(|(_, _, value)| value.len()).sum::<usize>() < least {
            return Ok(excerpts);
        }
        for (name, key, value) in large {
            if let Some(table) = catalog.get(pages, name)?
                && let Some(found) = table.tree.get(pages, key)?
                && let Stored::Blob(blob) = found.stored()
                && blob.len() == value.len()
            {
                let in_record = value.as_ptr().addr() - self.bytes.as_ptr().addr();
                blob.list_excerpts(pages, in_record, &mut excerpts)?;
            }
        }
        Ok(excerpts)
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
        let (name, change) = read_change(&mut fields, &mut table).ok_or_else(malformed)?;
        visit(name, change)?;
    }
    Ok(())
}

/// Calls `visit` with the table and key of each entry that a record of this process puts or removes.
pub(crate) fn for_each_key<'a>(record: &'a [u8], mut visit: impl FnMut(&'a str, &'a [u8])) {
    let read = for_each_change(record, |table, change| {
        if let Change::Entry { key, .. } = change {
            visit(table, key);
        }
        Ok(())
    });
    debug_assert!(read.is_ok(), "the record was made here");
}

/// Makes the changes of `records` again, and returns the new root.
pub(crate) fn replay(pages: &Transaction, records: &[Record]) -> Result<Vec<u8>> {
    replay_onto(pages, records, false)
}

/// As [`replay`]. If the catalog `has_lost_tables`, changes to a table that is not there are skipped.
pub(crate) fn replay_onto(
    pages: &Transaction,
    records: &[Record],
    has_lost_tables: bool,
) -> Result<Vec<u8>> {
    let mut catalog = Catalog::from_root(pages.root(), pages.page_size())?;
    let mut tables = BTreeMap::new();
    for record in records {
        for_each_change(&record.bytes, |name, change| {
            let senseless =
                || Error::damaged(Place::Log, format!("a record does not fit table {name:?}"));
            let mut look_up = |name| {
                if !tables.contains_key(name) {
                    tables.extend(catalog.get(pages, name)?.map(|table| (name, table)));
                }
                Ok::<_, Error>(tables.contains_key(name))
            };
            look_up(name)?;
            if let Change::Rename { new_name } = change
                && look_up(new_name)?
            {
                return Err(senseless());
            }
            let outcome = match (change, tables.get(name).map(|table| &table.tree)) {
                (Change::Create { schema, policy }, None) => {
                    tables.insert(name, StoredTable::create(pages, name, schema, policy)?);
                    Ok(())
                }
                (Change::Entry { key, value: Some(value) }, Some(tree)) => {
                    tree.insert(pages, Writers::One, key, value, Mode::Replace, None).map(drop)
                }
                (Change::Entry { key, value: None }, Some(tree)) => {
                    tree.remove(pages, Writers::One, key, None).map(drop)
                }
                (Change::RemoveRange(range), Some(tree)) => {
                    tree.remove_range(pages, range).map(drop)
                }
                (Change::Delete, Some(tree)) => {
                    catalog.remove(pages, name)?;
                    tree.destroy(pages).map(|()| _ = tables.remove(name))
                }
                (Change::Rename { new_name }, Some(_)) => {
                    ensure_name_fits(new_name, pages.page_size()).map_err(|_| senseless())?;
                    catalog.remove(pages, name)?;
                    let renamed = tables
                        .remove(name)
                        .map(|table| StoredTable { name: new_name.into(), ..table });
                    tables.extend(renamed.map(|table| (new_name, table)));
                    Ok(())
                }
                _ if has_lost_tables => Ok(()),
                _ => return Err(senseless()),
            };
            outcome
                .map_err(|error| if error.changed_nothing() { senseless() } else { error.into() })
        })?;
    }
    tables.values().try_for_each(|table| catalog.put(pages, table))?;
    Ok(catalog.root())
}

fn read_change<'a>(
    fields: &mut Fields<'a>,
    table: &mut Option<&'a str>,
) -> Option<(&'a str, Change<'a>)> {
    let mut tag = fields.byte()?;
    if tag == SELECT {
        *table = Some(fields.text()?);
        tag = fields.byte()?;
    }
    let change = match tag {
        PUT => Change::Entry { key: fields.field()?, value: Some(fields.field()?) },
        REMOVE => Change::Entry { key: fields.field()?, value: None },
        CREATE => Change::Create { schema: fields.schema()?, policy: fields.text()?.parse().ok()? },
        REMOVE_RANGE => Change::RemoveRange((fields.bound()?, fields.bound()?)),
        DELETE => Change::Delete,
        RENAME => Change::Rename { new_name: fields.text()? },
        _ => return None,
    };
    Some(((*table)?, change))
}
