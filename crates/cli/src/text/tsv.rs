//! A key, a tab and the rest of the line, with no escapes and no header.

use super::doubts::{Doubt, Doubts};
use super::lines::{BYTE_ORDER_MARK, Ending, is_blank};
use super::{Lines, Record, Records, Result};

/// Reads tab-separated entries.
pub struct Reader {
    lines: Lines,
    /// Whether a lone tab is the empty key with the empty value, not a spreadsheet's empty row.
    keeps_lone_tab: bool,
    ends_with_cr: Option<bool>,
    saw_tab: bool,
    saw_value: bool,
    all_look_like_csv: Option<bool>,
    doubts: Doubts,
}

impl Reader {
    /// Reads `lines`. `hex` says that the fields are hex digits, and so never white space.
    pub fn new(lines: Lines, hex: bool) -> Self {
        Self {
            lines,
            keeps_lone_tab: hex,
            ends_with_cr: None,
            saw_tab: false,
            saw_value: false,
            all_look_like_csv: None,
            doubts: Doubts::default(),
        }
    }

    /// A lone CR among LFs may end a line or belong to a value, and a guess could invent an entry.
    fn check_ending(&mut self) -> Result<()> {
        let is_cr = match self.lines.ending() {
            Ending::EndOfInput => return Ok(()),
            ending => ending == Ending::Cr,
        };
        if *self.ends_with_cr.get_or_insert(is_cr) == is_cr {
            return Ok(());
        }
        Err(self.lines.error(
            "lone carriage returns are mixed with line feeds; make the line ends alike, or use \
             --hex for entries that hold either",
        ))
    }

    /// The next entry, and whether its line has a tab.
    pub(super) fn next_line(&mut self) -> Result<Option<(Record<'_>, bool)>> {
        loop {
            if !self.lines.advance()? {
                return Ok(None);
            }
            self.lines.drop_byte_order_mark();
            let text = self.lines.text();
            if !is_blank(text) || (self.keeps_lone_tab && text == b"\t") {
                break;
            }
        }
        self.check_ending()?;
        let text = self.lines.text();
        let (key, value) = split_at_tab(text);
        // A spreadsheet pads its title with tabs.
        let may_be_title = !self.saw_tab && value.is_some_and(is_blank);
        self.saw_tab |= value.is_some();
        self.saw_value |= value.is_some_and(|value| !is_blank(value));
        if self.all_look_like_csv != Some(false) {
            self.all_look_like_csv = Some(memchr::memchr2(b',', b';', text).is_some());
        }
        let record = Record { line: self.lines.number(), key, value: value.unwrap_or_default() };
        let is_quoted = |field: &[u8]| field.starts_with(b"\"");
        self.doubts.examine(record);
        self.doubts.raise_if(is_quoted(key) || is_quoted(record.value), Doubt::Quotes, record.line);
        self.doubts.raise_if(value.is_none(), Doubt::NoTab, record.line);
        self.doubts.raise_if(may_be_title, Doubt::Title, record.line);
        Ok(Some((record, value.is_some())))
    }
}

impl Records for Reader {
    fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        Ok(self.next_line()?.map(|(record, _)| record))
    }

    fn notes(&self) -> Vec<String> {
        let note = "no line has a tab, so each whole line is a key; for columns or fields use \
                    --format csv or --format jsonl";
        let suspect = !self.saw_tab && self.all_look_like_csv == Some(true);
        // A plain list of keys has no tabs or no values at all, and that is no cause for doubt.
        let doubts = self.doubts.notes(|doubt| match doubt {
            Doubt::NoTab => self.saw_tab,
            Doubt::Title => self.saw_value,
            _ => true,
        });
        doubts.chain(suspect.then(|| note.to_owned())).collect()
    }
}

/// What stands before the first tab, and after it if there is one.
pub(super) fn split_at_tab(text: &[u8]) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(b'\t', text) {
        Some(tab) => (&text[..tab], Some(&text[tab + 1..])),
        None => (text, None),
    }
}

/// Why [`Reader`] would not get this entry back from a line, if it would not.
pub fn obstacle(key: &[u8], value: &[u8]) -> Option<&'static str> {
    if memchr::memchr3(b'\t', b'\n', b'\r', key).is_some() {
        Some("its key holds a tab or a line break")
    } else if memchr::memchr2(b'\n', b'\r', value).is_some() {
        Some("its value holds a line break")
    } else if key.starts_with(BYTE_ORDER_MARK) {
        Some("its key starts with a byte-order mark")
    } else if is_blank(key) && is_blank(value) {
        Some("it would be a blank line")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_refused, lines, read_all};
    use super::*;

    fn read(input: &str) -> String {
        read_all(Reader::new(lines(input), false))
    }

    #[test]
    fn fields_are_kept_as_typed() {
        assert_eq!(
            read(" a \t\"b\"\tc\\n \nbare\n\tempty key"),
            " a =\"b\"\tc\\n |bare=|=empty key"
        );
    }

    #[test]
    fn blank_lines_and_the_marks_of_joined_files_are_dropped() {
        assert_eq!(read("\n\t\na\t1\r\n  \n\u{feff}b\t2\n\n"), "a=1|b=2");
    }

    #[test]
    fn a_title_padded_with_a_tab_is_pointed_out() {
        let notes = |input| {
            let mut reader = Reader::new(lines(input), false);
            while reader.next_record().unwrap().is_some() {}
            reader.notes().concat()
        };
        assert!(notes("Heights\t\n\t\noak\t40\n").starts_with("line 1: the first entry has no"));
        assert_eq!(notes("oak\t\nyew\t\n") + &notes("oak\t40\nyew\t\n"), "");
    }

    #[test]
    fn a_stray_carriage_return_invents_no_entry() {
        assert_refused(&read("a\t1\nb\t2\r3\n"), 2, "--hex");
        assert_eq!(read("a\t1\r\r\nb\t2\r\r\n"), "a=1|b=2");
    }
}
