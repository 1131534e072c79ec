//! Between stored bytes and the text that the user reads and types.

use std::borrow::Cow;
use std::io::Write;

use anyhow::{Context, Result, bail};
use latewood::Schema;
use latewood::types::{DynType, Framing};

use crate::output::Output;
use crate::text::escape::quoted;
use crate::text::{hex, tsv};

const WIDEST_NUMBER: usize = size_of::<u128>();

/// How a table's entries are written.
pub(crate) struct Notations {
    pub(crate) keys: Notation,
    pub(crate) values: Notation,
    framing: Option<Framing>,
}

impl Notations {
    pub(crate) fn new(schema: &Schema, hex: bool) -> Self {
        let of = |side, name| Notation { side, stored_as: DynType::from_name(name), hex };
        Self {
            keys: of("key", schema.key_type()),
            values: of("value", schema.value_type()),
            framing: schema.framing(),
        }
    }

    /// Checks that stored bytes are of the table's types.
    pub(crate) fn verify(&self, key: &[u8], value: &[u8]) -> Result<()> {
        self.keys.verify(key).and_then(|()| self.values.verify(value))
    }

    /// The text of a key as a node holds it: perhaps cut short, and in a multimap with its value.
    pub(crate) fn format_tree_key(&self, stored: &[u8]) -> Vec<u8> {
        match self.framing.map(|framing| framing.split(stored)) {
            Some(Ok((key, value))) => {
                [self.keys.format_separator(&key), self.values.format_separator(value)]
                    .join("→".as_bytes())
            }
            _ => self.keys.format_separator(stored),
        }
    }

    /// Writes a line of tsv that `load` would read back, or fails.
    pub(crate) fn write_line(&self, out: &mut Output, key: &[u8], value: &[u8]) -> Result<()> {
        let (key, value) = (self.keys.format(key)?, self.values.format(value)?);
        if let Some(obstacle) = tsv::obstacle(&key, &value).filter(|_| !self.keys.hex) {
            bail!("a line cannot carry the entry {}: {obstacle}; use --hex", quoted(key));
        }
        out.stored(&key, &[])?;
        out.write_all(b"\t")?;
        out.stored(&value, &['\t'])?;
        Ok(out.write_all(b"\n")?)
    }
}

/// How one side of a table, its keys or its values, is written.
pub(crate) struct Notation {
    side: &'static str,
    stored_as: DynType,
    hex: bool,
}

impl Notation {
    fn verify(&self, stored: &[u8]) -> Result<()> {
        self.stored_as.format(stored).map(drop).with_context(|| self.named(stored))
    }

    /// The bytes to store for `text`. Even in hex they must be of the table's type, or the
    /// program that owns the table could no longer read it.
    pub(crate) fn parse<'a>(&self, text: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        let stored = self.parse_bound(text)?;
        if self.hex {
            self.verify(&stored)?;
        }
        Ok(stored)
    }

    /// Like [`Self::parse`], for bytes that are only compared with.
    pub(crate) fn parse_bound<'a>(&self, text: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        if self.hex {
            let mut stored = Vec::with_capacity(text.len() / 2);
            hex::decode(text, &mut stored).with_context(|| format!("bad {}", self.side))?;
            return Ok(stored.into());
        }
        if self.stored_as.is_verbatim() {
            return self.stored_as.format(text).with_context(|| self.named(text));
        }
        Ok(self.stored_as.parse(text).with_context(|| self.named(text))?.into())
    }

    /// The bytes that start every key which starts with `text`: for a tuple, its leading fields.
    pub(crate) fn parse_prefix<'a>(&self, text: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        if self.hex {
            return self.parse_bound(text);
        }
        Ok(self.stored_as.parse_prefix(text).with_context(|| self.named(text))?.into())
    }

    pub(crate) fn format<'a>(&self, stored: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        if self.hex {
            let mut text = Vec::with_capacity(stored.len() * 2);
            hex::encode(stored, &mut text);
            return Ok(text.into());
        }
        self.stored_as.format(stored).with_context(|| {
            format!("the stored {} {} needs --hex to be shown", self.side, quoted(stored))
        })
    }

    /// The text of a separator, which may be a key cut short. Zeros make it whole again without
    /// moving it past any key.
    fn format_separator(&self, stored: &[u8]) -> Vec<u8> {
        let padded = (0..=WIDEST_NUMBER).map(|zeros| [stored, &vec![0; zeros]].concat());
        let mut texts = padded.filter_map(|key| Some(self.format(&key).ok()?.into_owned()));
        texts.next().unwrap_or_else(|| stored.to_vec())
    }

    fn named(&self, text: &[u8]) -> String {
        format!("bad {} {}", self.side, quoted(text))
    }
}
