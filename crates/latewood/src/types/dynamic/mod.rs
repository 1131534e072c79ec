//! Types known only by name, for tools that print and parse any table.

mod scalar;
mod shape;
mod special;
mod text;

use std::borrow::Cow;

use super::Malformed;
use shape::Shape;

/// A type known only by its [name](super::Value::name), which turns stored bytes into text and back.
///
/// A string or byte string on its own is its own text, and so is any type that is not built in.
/// The rest are written much as in Rust: `-7`, `1.5`, `true`, `'x'`, `Some("oak")`, `("oak", 1)`.
/// Bytes inside another type, and byte arrays, are hexadecimal: `0x00ff`. A [`Desc`](super::Desc) is
/// written as what it wraps, a list as `[1, 2]`, a derived struct as the tuple of its fields, a
/// derived enum as `Oak` or `Other("teak")`, and a time as its seconds since 1970. A variant that the
/// enum's name lacks is written as its number and its bytes: `#2` or `#3(0x0001)`. When parsing, quotes
/// that are not needed, `Some(..)` and the outermost parentheses may be left out: `oak,1`.
///
/// ```
/// use latewood::types::DynType;
///
/// let key = DynType::from_name("(str,u16)");
/// assert_eq!(key.parse(b"oak,258")?, b"oak\0\x01\x02");
/// assert_eq!(*key.format(b"oak\0\x01\x02")?, *br#"("oak", 258)"#);
/// # Ok::<(), latewood::types::Malformed>(())
/// ```
#[derive(Clone, Debug)]
pub struct DynType(Option<Shape>);

impl DynType {
    /// The type of this name, or raw bytes if the name or any part of it is not built in.
    pub fn from_name(name: &str) -> Self {
        Self(Shape::from_name(name))
    }

    /// Whether the name was that of a built-in type, written exactly as a table stores it.
    pub fn is_known(&self) -> bool {
        self.0.is_some()
    }

    /// The length of every stored value, if the type fixes it.
    pub fn width(&self) -> Option<usize> {
        self.0.as_ref()?.width()
    }

    /// Whether the text is just the stored bytes. Other text never holds a tab or a line end.
    pub fn is_verbatim(&self) -> bool {
        matches!(self.0, None | Some(Shape::Bytes(None) | Shape::Str))
    }

    /// The text of `stored`. It is UTF-8 unless the type is raw bytes.
    pub fn format<'a>(&self, stored: &'a [u8]) -> Result<Cow<'a, [u8]>, Malformed> {
        match &self.0 {
            None | Some(Shape::Bytes(None)) => Ok(stored.into()),
            Some(Shape::Str) => Ok(utf8(stored)?.as_bytes().into()),
            Some(shape) => Ok(text::format(shape, stored)?.into_bytes().into()),
        }
    }

    /// The bytes to store for `text`.
    pub fn parse(&self, text: &[u8]) -> Result<Vec<u8>, Malformed> {
        match &self.0 {
            None | Some(Shape::Bytes(None)) => Ok(text.into()),
            Some(Shape::Str) => Ok(utf8(text)?.into()),
            Some(shape) => text::parse(shape, utf8(text)?),
        }
    }

    /// The bytes with which keys start if they start with `text`: some leading fields of a tuple,
    /// the first bytes of a string or array, or the whole of any other type.
    pub fn parse_prefix(&self, text: &[u8]) -> Result<Vec<u8>, Malformed> {
        match &self.0 {
            Some(Shape::Tuple(fields)) => text::parse_leading(fields, utf8(text)?),
            Some(Shape::Bytes(Some(_))) => text::parse(&Shape::Bytes(None), utf8(text)?),
            Some(Shape::Str) => Ok(text.into()),
            _ => self.parse(text),
        }
    }
}

fn utf8(bytes: &[u8]) -> Result<&str, Malformed> {
    str::from_utf8(bytes).map_err(|error| Malformed::new(error.to_string()))
}
