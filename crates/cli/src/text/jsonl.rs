//! JSON Lines: an object a line, with one field as the key and the line itself as the value.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::escape::{listed, quoted};
use super::{Lines, Record, Records, Result, positions_of};

/// The fields that serve as the key when none is named, in order of preference.
const USUAL_KEYS: [&str; 3] = ["key", "id", "_id"];

/// Reads JSON Lines.
pub struct Reader {
    lines: Lines,
    key_field: Option<String>,
    value_field: Option<String>,
    /// The user named no field, and the first record has the form that `scan` writes.
    only_pairs: bool,
    key: String,
    value: String,
    notes: Vec<String>,
}

impl Reader {
    /// Reads `lines`. A field's name may be a path, such as `user.id`.
    pub fn new(lines: Lines, key_field: Option<String>, value_field: Option<String>) -> Self {
        let (key, value, notes) = Default::default();
        Self { lines, key_field, value_field, only_pairs: false, key, value, notes }
    }

    fn read_fields(&mut self) -> std::result::Result<(), String> {
        let object = Object::parse(self.lines.text())?;
        let key_field = match &self.key_field {
            Some(field) => field,
            None => {
                let field = object.usual_key()?;
                self.only_pairs = self.value_field.is_none() && object.is_pair();
                if self.only_pairs {
                    self.value_field = Some("value".to_owned());
                } else {
                    self.notes
                        .push(format!("keys are from field \"{field}\"; --key names another"));
                }
                self.key_field.insert(field.to_owned())
            }
        };
        if self.only_pairs && !object.is_pair() {
            return Err("the first record has just \"key\" and \"value\", and this one differs; \
                        --key key stores whole records"
                .to_owned());
        }
        let key = object.field(key_field, "--key")?;
        if key.get() == "null" {
            return Err(format!("the key field {} is null", quoted(key_field)));
        }
        self.key = text_of(key)?;
        if let Some(field) = &self.value_field {
            self.value = text_of(object.field(field, "--value")?)?;
        }
        Ok(())
    }
}

impl Records for Reader {
    fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        if !self.lines.advance_past_blanks()? {
            return Ok(None);
        }
        self.read_fields().map_err(|cause| self.lines.error(cause))?;
        let value = match self.value_field {
            Some(_) => self.value.as_bytes(),
            None => self.lines.text().trim_ascii(),
        };
        Ok(Some(Record { line: self.lines.number(), key: self.key.as_bytes(), value }))
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}

/// A string's contents, or anything else as typed, so that no number is rounded.
fn text_of(json: &RawValue) -> std::result::Result<String, String> {
    if !json.get().starts_with('"') {
        return Ok(json.get().to_owned());
    }
    serde_json::from_str(json.get())
        .map_err(|_| format!("{} holds half of a surrogate pair", quoted(json.get())))
}

/// An object's fields in order. A map would hide a repeated name.
struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Object<'a> {
    fn parse(line: &'a [u8]) -> std::result::Result<Self, String> {
        serde_json::from_slice(line).map_err(|error| match line.trim_ascii() {
            [b'[', ..] => {
                "expected an object, found an array; `jq -c '.[]'` makes lines of it".into()
            }
            b"{" => "an object must be on one line; `jq -c .` makes it so".into(),
            _ => {
                let message = error.to_string();
                let cause = message.split(" at line ").next().unwrap_or_default();
                format!("not a JSON object: {cause} at column {}", error.column())
            }
        })
    }

    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    fn has(&self, name: &str) -> bool {
        !positions_of(name, self.names()).is_empty()
    }

    fn is_pair(&self) -> bool {
        self.0.len() == 2 && self.has("key") && self.has("value")
    }

    fn usual_key(&self) -> std::result::Result<&'static str, String> {
        USUAL_KEYS.into_iter().find(|name| self.has(name)).ok_or_else(|| {
            format!("name the key's field with --key; the record has {}", listed(self.names()))
        })
    }

    fn field(&self, path: &str, flag: &str) -> std::result::Result<&'a RawValue, String> {
        match (&positions_of(path, self.names())[..], path.split_once('.')) {
            (&[at], _) => Ok(self.0[at].1),
            ([], Some((outer, inner))) if self.has(outer) => {
                Self::parse(self.field(outer, flag)?.get().as_bytes())
                    .map_err(|_| format!("field {} is not an object", quoted(outer)))?
                    .field(inner, flag)
            }
            ([], _) => Err(format!(
                "there is no field {} for {flag}; the record has {}",
                quoted(path),
                listed(self.names())
            )),
            _ => Err(format!("more than one field is named {}", quoted(path))),
        }
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
        input.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{assert_refused, lines, read_all};
    use super::*;

    fn read(input: &str, key: Option<&str>, value: Option<&str>) -> String {
        read_all(Reader::new(lines(input), key.map(Into::into), value.map(Into::into)))
    }

    #[test]
    fn records_and_numbers_are_kept_as_typed() {
        let record = r#"{"z": 1.50, "ID": 12345678901234567890123}"#;
        assert_eq!(read(record, None, None), format!("12345678901234567890123={record}"));
    }

    #[test]
    fn fields_are_found_by_path_and_unescaped() {
        let record = r#"{"user":{"name":"caf\u00e9"},"tags":[1, 2]}"#;
        assert_eq!(read(record, Some("user.name"), Some("tags")), "café=[1, 2]");
    }

    #[test]
    fn pairs_are_unwrapped_only_while_nothing_is_lost() {
        let pair = r#"{"key":"a","value":"1"}"#;
        assert_eq!(read(pair, None, None), "a=1");
        assert_eq!(read(pair, Some("key"), None), format!("a={pair}"));
        let wider = format!("{pair}\n{}", r#"{"key":"b","value":"2","more":3}"#);
        assert_refused(&read(&wider, None, None), 2, "--key key");
    }

    #[test]
    fn a_doubtful_record_is_refused_with_its_line() {
        for (record, cause) in [
            (r#"{"name":1}"#, "no field \"id\""),
            (r#"{"id":1,"id":2}"#, "more than one"),
            (r#"{"id":null}"#, "null"),
            (r#"{"id":"\ud800"}"#, "surrogate"),
            (r#"{"id":1} {"id":2}"#, "column 10"),
            (r#"{"id":"#, "not a JSON object"),
            (r#"[{"id":1}]"#, "array"),
        ] {
            assert_refused(&read(&format!("{{\"id\":0}}\n\n{record}"), None, None), 3, cause);
        }
    }
}
