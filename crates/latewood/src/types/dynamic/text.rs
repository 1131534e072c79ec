//! Stored bytes to text and back, by their shape.

use super::scalar::Scalar;
use super::shape::{Shape, eat};
use super::utf8;
use crate::types::fields::split_variant;
use crate::types::framing::invert;
use crate::types::list::element_framing;
use crate::types::wrappers::{NONE, SOME, unwrap_option};
use crate::types::{Malformed, Scratch, check_width};

pub(super) fn format(shape: &Shape, stored: &[u8]) -> Result<String, Malformed> {
    if let Some(width) = shape.width() {
        check_width(stored, width)?;
    }
    Ok(match shape {
        Shape::Scalar(scalar) => (scalar.format)(stored)?,
        Shape::Char => (Scalar::of::<char>().format)(stored)?,
        Shape::Str => format!("{:?}", utf8(stored)?),
        Shape::Bytes(_) => format!("0x{}", format_hex(stored)),
        Shape::Option(inner) => match unwrap_option(stored, inner.width())? {
            Some(stored) => format!("Some({})", format(inner, stored)?),
            None => "None".into(),
        },
        Shape::Desc(inner) => format(inner, &inner.framing().revert(stored)?)?,
        Shape::List(inner) => {
            let (mut texts, mut rest) = (Vec::new(), stored);
            while !rest.is_empty() {
                let element;
                (element, rest) = element_framing(inner.width()).split(rest)?;
                texts.push(format(inner, &element)?);
            }
            format!("[{}]", texts.join(", "))
        }
        Shape::Tuple(fields) => format_fields(fields, stored)?,
        Shape::Enum(variants) => format_variant(variants, stored)?,
    })
}

/// An enum may gain variants and keep its name. Those are known only by their numbers.
fn format_variant(variants: &[(String, Vec<Shape>)], stored: &[u8]) -> Result<String, Malformed> {
    let (tag, stored) = split_variant(stored, usize::MAX)?;
    Ok(match variants.get(usize::from(tag)) {
        Some((name, fields)) if fields.is_empty() => {
            check_width(stored, 0).map(|()| name.clone())?
        }
        Some((name, fields)) => format!("{name}{}", format_fields(fields, stored)?),
        None if stored.is_empty() => format!("#{tag}"),
        None => format!("#{tag}(0x{})", format_hex(stored)),
    })
}

fn format_fields(fields: &[Shape], mut stored: &[u8]) -> Result<String, Malformed> {
    let mut texts = Vec::new();
    if let Some((last, leading)) = fields.split_last() {
        for shape in leading {
            let field;
            (field, stored) = shape.framing().split(stored)?;
            texts.push(format(shape, &field)?);
        }
        texts.push(format(last, stored)?);
    }
    Ok(format!("({})", texts.join(", ")))
}

pub(super) fn format_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(super) fn parse(shape: &Shape, text: &str) -> Result<Vec<u8>, Malformed> {
    let mut parser = Parser { rest: text, is_in_list: false };
    let stored = match shape {
        Shape::Tuple(fields) if !text.trim_start().starts_with('(') => parser.fields(fields)?,
        _ => parser.value(shape)?,
    };
    if parser.rest.trim().is_empty() { Ok(stored) } else { Err(parser.expected("nothing more")) }
}

/// The encoding of as many of a tuple's `fields` as `text` gives.
pub(super) fn parse_leading(fields: &[Shape], text: &str) -> Result<Vec<u8>, Malformed> {
    (1..fields.len()).fold(parse(&Shape::Tuple(fields.into()), text), |whole, given| {
        whole.or_else(|error| {
            let stored = parse(&Shape::Tuple(fields[..given].into()), text).map_err(|_| error)?;
            // The last field given is not the tuple's last, so it needs its frame.
            let mut last = &stored[..];
            for shape in &fields[..given - 1] {
                last = shape.framing().skip(last)?.1;
            }
            let mut prefix = Scratch::from(&stored[..stored.len() - last.len()]);
            fields[given - 1].framing().append(last, &mut prefix);
            Ok(prefix.to_vec())
        })
    })
}

struct Parser<'a> {
    rest: &'a str,
    /// Elsewhere a `]` is part of a bare word.
    is_in_list: bool,
}

impl<'a> Parser<'a> {
    fn value(&mut self, shape: &Shape) -> Result<Vec<u8>, Malformed> {
        match shape {
            Shape::Scalar(scalar) => (scalar.parse)(self.word()),
            Shape::Char => (Scalar::of::<char>().parse)(&self.string('\'')?),
            Shape::Str => Ok(self.string('"')?.into_bytes()),
            Shape::Bytes(width) => {
                let bytes = parse_hex(self.word())?;
                check_width(&bytes, width.unwrap_or(bytes.len()))?;
                Ok(bytes)
            }
            Shape::Option(inner) => {
                if (Parser { ..*self }).word() == "None" {
                    self.word();
                    return Ok(vec![NONE; shape.width().unwrap_or(1)]);
                }
                let wrapped = self.eat("Some(");
                let stored = self.value(inner)?;
                if wrapped {
                    self.require(")")?;
                }
                Ok([&[SOME], &*stored].concat())
            }
            Shape::Desc(inner) => {
                let mut framed = Scratch::new();
                inner.framing().append(&self.value(inner)?, &mut framed);
                invert(&mut framed);
                Ok(framed.to_vec())
            }
            Shape::List(inner) => self.list(inner),
            Shape::Tuple(fields) => self.tuple(fields),
            Shape::Enum(variants) if self.eat("#") => {
                let stored = self.later_variant(variants.len())?;
                check_width(&stored, shape.width().unwrap_or(stored.len()))?;
                Ok(stored)
            }
            Shape::Enum(variants) => self.variant(variants),
        }
    }

    fn list(&mut self, element: &Shape) -> Result<Vec<u8>, Malformed> {
        self.require("[")?;
        let (was_in_list, mut stored) =
            (std::mem::replace(&mut self.is_in_list, true), Scratch::new());
        while !self.eat("]") {
            element_framing(element.width()).append(&self.value(element)?, &mut stored);
            if !self.eat(",") {
                self.require("]")?;
                break;
            }
        }
        self.is_in_list = was_in_list;
        Ok(stored.to_vec())
    }

    fn variant(&mut self, variants: &[(String, Vec<Shape>)]) -> Result<Vec<u8>, Malformed> {
        self.rest = self.rest.trim_start();
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && c != '_');
        let (wanted, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        let Some((tag, (_, fields))) =
            (0..=u8::MAX).zip(variants).find(|(_, (name, _))| name == wanted)
        else {
            let names: Vec<_> = variants.iter().map(|(name, _)| name.as_str()).collect();
            return Err(self.expected(&format!("one of {}", names.join(", "))));
        };
        self.rest = rest;
        let stored = if fields.is_empty() { Vec::new() } else { self.tuple(fields)? };
        Ok([&[tag], &*stored].concat())
    }

    /// The number of a variant that follows the `named` ones, and the bytes of its fields.
    fn later_variant(&mut self, named: usize) -> Result<Vec<u8>, Malformed> {
        let end = self.rest.find(|c: char| !c.is_ascii_digit());
        let (digits, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        let tag = digits.parse::<u8>().ok().filter(|&tag| usize::from(tag) >= named);
        let tag = tag.ok_or_else(|| self.expected("the number of a variant that has no name"))?;
        self.rest = rest;
        let has_fields = self.rest.trim_start().starts_with('(');
        let stored = if has_fields { self.tuple(&[Shape::Bytes(None)])? } else { Vec::new() };
        Ok([&[tag], &*stored].concat())
    }

    fn tuple(&mut self, fields: &[Shape]) -> Result<Vec<u8>, Malformed> {
        self.require("(")?;
        let stored = self.fields(fields)?;
        self.eat(",");
        self.require(")")?;
        Ok(stored)
    }

    fn fields(&mut self, fields: &[Shape]) -> Result<Vec<u8>, Malformed> {
        let mut stored = Scratch::new();
        if let Some((last, leading)) = fields.split_last() {
            for shape in leading {
                shape.framing().append(&self.value(shape)?, &mut stored);
                self.require(",")?;
            }
            stored.extend_from_slice(&self.value(last)?);
        }
        Ok(stored.to_vec())
    }

    /// The text up to the end of the current field.
    fn word(&mut self) -> &'a str {
        let end = self.rest.find(|c| c == ',' || c == ')' || c == ']' && self.is_in_list);
        let word;
        (word, self.rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        word.trim()
    }

    /// A bare word, or text between two of `quote` with Rust's escapes.
    fn string(&mut self, quote: char) -> Result<String, Malformed> {
        let Some(body) = self.rest.trim_start().strip_prefix(quote) else {
            return Ok(self.word().into());
        };
        self.rest = body;
        let mut string = String::new();
        loop {
            match self.next_char().ok_or_else(|| self.expected("a closing quote"))? {
                '\\' => string.push(self.escape().ok_or_else(|| self.expected("a known escape"))?),
                plain if plain != quote => string.push(plain),
                _ => return Ok(string),
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        match self.next_char()? {
            '0' => Some('\0'),
            't' => Some('\t'),
            'n' => Some('\n'),
            'r' => Some('\r'),
            literal @ ('\\' | '"' | '\'') => Some(literal),
            'u' => {
                let hex;
                (hex, self.rest) = self.rest.strip_prefix('{')?.split_once('}')?;
                char::from_u32(u32::from_str_radix(hex, 16).ok()?)
            }
            _ => None,
        }
    }

    fn next_char(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        eat(&mut self.rest, token)
    }

    fn require(&mut self, token: &str) -> Result<(), Malformed> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn expected(&self, what: &str) -> Malformed {
        Malformed::new(format!("expected {what}, found {:?}", self.rest))
    }
}

pub(super) fn parse_hex(word: &str) -> Result<Vec<u8>, Malformed> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let pairs = word.strip_prefix("0x").unwrap_or(word).as_bytes().chunks(2);
    let bytes = pairs.map(|pair| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8));
    bytes.collect::<Option<_>>().ok_or_else(|| {
        Malformed::new(format!("expected pairs of hexadecimal digits, found {word:?}"))
    })
}
