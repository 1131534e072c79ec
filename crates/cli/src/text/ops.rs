//! Lines of `put⇥KEY⇥VALUE`, `del⇥KEY` and `get⇥KEY`.

use super::escape::quoted;
use super::tsv::{self, split_at_tab};
use super::{InputError, Lines, Record, Result};

/// What an operation does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verb {
    /// Stores a value.
    Put,
    /// Looks a key up.
    Get,
    /// Removes a key.
    Del,
}

impl Verb {
    fn parse(word: &[u8]) -> Option<Self> {
        [("put", Self::Put), ("get", Self::Get), ("del", Self::Del)]
            .into_iter()
            .find_map(|(name, verb)| word.eq_ignore_ascii_case(name.as_bytes()).then_some(verb))
    }
}

/// Whether `line` starts as an operation does.
pub fn is_operation(line: &[u8]) -> bool {
    matches!(split_at_tab(line), (word, Some(_)) if Verb::parse(word).is_some())
}

/// Reads operations.
pub struct Reader(tsv::Reader);

impl Reader {
    /// Reads `lines`.
    pub fn new(lines: Lines) -> Self {
        Self(tsv::Reader::new(lines, false))
    }

    /// The next operation, or `None` at the end. Only `put` has a value.
    pub fn next_op(&mut self) -> Result<Option<(Verb, Record<'_>)>> {
        let Some((Record { line, key: word, value: rest }, has_tab)) = self.0.next_line()? else {
            return Ok(None);
        };
        let Some(verb) = Verb::parse(word).filter(|_| has_tab) else {
            let cause = format!("expected put, del or get and then a tab, found {}", quoted(word));
            return Err(InputError::new(line, cause));
        };
        let (key, value) = split_at_tab(rest);
        let value = value.unwrap_or_default();
        // Spreadsheets pad short rows with tabs, so only a real value is out of place.
        if verb != Verb::Put && !value.is_empty() {
            let cause = format!("{} takes only a key, but {} follows", quoted(word), quoted(value));
            return Err(InputError::new(line, cause));
        }
        Ok(Some((verb, Record { line, key, value })))
    }
}
