//! Keeps stored bytes from acting on the terminal or the document that shows them.

use std::fmt::Write;

/// The most bytes of a key or a line that a message repeats.
const QUOTED_LEN: usize = 60;

/// Controls, the marks that reorder or break a line, and the two characters that XML forbids.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// `bytes` as text, with `\xNN` for each byte of a control character or of invalid UTF-8.
pub fn visible(bytes: &[u8]) -> String {
    visible_except(bytes, &[])
}

/// Like [`visible`], but the characters in `kept` pass.
pub fn visible_except(bytes: &[u8], kept: &[char]) -> String {
    let mut text = String::with_capacity(bytes.len());
    let escape = |text: &mut String, bytes: &[u8]| {
        for byte in bytes {
            let _ = write!(text, "\\x{byte:02x}");
        }
    };
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if is_unsafe(c) && !kept.contains(&c) {
                escape(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(c);
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

/// The first `most` characters of [`visible`], the last of them `…` if there are more.
fn abridged(bytes: &[u8], most: usize) -> String {
    let text = visible(&bytes[..bytes.len().min(4 * (most + 1))]);
    if text.chars().count() <= most {
        return text;
    }
    text.chars().take(most - 1).chain(['…']).collect()
}

/// `bytes` in quotes for a message, cut short if long.
pub fn quoted(bytes: impl AsRef<[u8]>) -> String {
    format!("\"{}\"", abridged(bytes.as_ref(), QUOTED_LEN))
}

/// The first few `names`, quoted, for a message.
pub fn listed<T: AsRef<[u8]>>(names: impl IntoIterator<Item = T>) -> String {
    let mut names = names.into_iter();
    let mut list: Vec<String> = names.by_ref().take(12).map(quoted).collect();
    list.extend(names.next().map(|_| "…".to_owned()));
    list.join(", ")
}

/// `text` as the content of an XML element.
pub fn xml(text: &str) -> String {
    visible(text.as_bytes()).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Serialised JSON with `\u` escapes for the controls that JSON itself allows raw.
pub fn json(serialised: String) -> String {
    let needs_escape = |c: char| c > '~' && is_unsafe(c);
    if !serialised.contains(needs_escape) {
        return serialised;
    }
    let escaped = |c| if needs_escape(c) { format!("\\u{:04x}", c as u32) } else { c.into() };
    serialised.chars().map(escaped).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_invalid_bytes_are_spelt_out() {
        assert_eq!(visible(b"\x1b[2J \xc2\x9b \xff \xc3\xa9"), r"\x1b[2J \xc2\x9b \xff é");
        assert_eq!(xml("<a>&\0"), r"&lt;a&gt;&amp;\x00");
        assert_eq!(json("\"\u{9b}\u{7f}é\"".into()), r#""\u009b\u007fé""#);
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        assert_eq!(abridged("🌳🌳🌳".as_bytes(), 3), "🌳🌳🌳");
        assert_eq!(abridged("🌳".repeat(9).as_bytes(), 3), "🌳🌳…");
    }
}
