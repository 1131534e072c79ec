//! SQL values as bytes that sort as the values do.
//!
//! GlueSQL hands an index whatever type a literal happens to have: `WHERE price > 10` asks a column
//! of floats about an integer. So values that SQL can compare share a [`Class`] and one encoding.
//! Nothing decodes these bytes; a row holds its own key.

use std::net::IpAddr;

use chrono::{NaiveDateTime, NaiveTime, Timelike};
use gluesql_core::ast::DataType;
use gluesql_core::data::{Interval, Key};
use latewood::types::{Desc, Scratch, Value};

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(crate) enum Class {
    Number = 1,
    Bool = 2,
    Text = 3,
    Bytes = 4,
    Timestamp = 5,
    Time = 6,
    Microseconds = 7,
    Months = 8,
    Uuid = 9,
    Inet = 10,
    /// Last, as in GlueSQL's `ORDER BY`.
    Null = 0xfe,
}

pub(crate) fn encode(key: &Key) -> Vec<u8> {
    match key {
        Key::I8(value) => number(value),
        Key::I16(value) => number(value),
        Key::I32(value) => number(value),
        Key::I64(value) => number(value),
        Key::I128(value) => number(value),
        Key::U8(value) => number(value),
        Key::U16(value) => number(value),
        Key::U32(value) => number(value),
        Key::U64(value) => number(value),
        Key::U128(value) => number(value),
        Key::F32(value) => number(&value.0),
        Key::F64(value) => number(&value.0),
        Key::Decimal(value) => number(value),
        Key::Bool(value) => tagged::<bool>(Class::Bool, *value),
        Key::Str(value) => tagged::<&str>(Class::Text, value),
        Key::Bytea(value) => tagged::<&[u8]>(Class::Bytes, value),
        Key::Date(date) => timestamp(date.and_time(NaiveTime::MIN)),
        Key::Timestamp(value) => timestamp(*value),
        Key::Time(time) => {
            tagged::<(u32, u32)>(Class::Time, (time.num_seconds_from_midnight(), time.nanosecond()))
        }
        Key::Interval(Interval::Microsecond(value)) => tagged::<i64>(Class::Microseconds, *value),
        Key::Interval(Interval::Month(value)) => tagged::<i32>(Class::Months, *value),
        Key::Uuid(value) => tagged::<u128>(Class::Uuid, *value),
        Key::Inet(IpAddr::V4(ip)) => tagged::<(u8, u32)>(Class::Inet, (4, ip.to_bits())),
        Key::Inet(IpAddr::V6(ip)) => tagged::<(u8, u128)>(Class::Inet, (6, ip.to_bits())),
        Key::None => vec![Class::Null as u8],
    }
}

/// The type that a quoted literal stands for when it is compared with this encoded key.
pub(crate) fn type_of_quoted(encoded: &[u8]) -> Option<DataType> {
    let types = [
        (Class::Timestamp, DataType::Timestamp),
        (Class::Time, DataType::Time),
        (Class::Uuid, DataType::Uuid),
        (Class::Inet, DataType::Inet),
    ];
    let found = types.into_iter().find(|(class, _)| encoded.first() == Some(&(*class as u8)));
    found.map(|(_, data_type)| data_type)
}

fn tagged<T: Value>(class: Class, value: T::Ref<'_>) -> Vec<u8> {
    [&[class as u8], T::encode(&value, &mut Scratch::new())].concat()
}

fn timestamp(value: NaiveDateTime) -> Vec<u8> {
    tagged::<(i64, u32)>(Class::Timestamp, (value.and_utc().timestamp(), value.nanosecond()))
}

/// The second byte of a number's key.
enum Sign {
    NegativeInfinity = 2,
    Negative,
    Zero,
    Positive,
    Infinity,
    NaN,
}

/// Encodes a number by its decimal digits, the one form that integers, decimals and floats share.
/// A float prints as the shortest digits that name it, so `0.1` is the same key in every type.
fn number(value: &impl ToString) -> Vec<u8> {
    type Magnitude<'a> = (i16, &'a [u8]);
    let text = value.to_string();
    let only = |sign| tagged::<u8>(Class::Number, sign as u8);
    let (negative, unsigned) = match text.as_str() {
        "-inf" => return only(Sign::NegativeInfinity),
        "inf" => return only(Sign::Infinity),
        "NaN" => return only(Sign::NaN),
        finite => finite.strip_prefix('-').map_or((false, finite), |rest| (true, rest)),
    };
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let all = [whole, fraction].concat();
    let digits = all.trim_start_matches('0');
    // The value is 0.digits × 10^exponent.
    let exponent = digits.len() as i16 - fraction.len() as i16;
    let pairs = digits.trim_end_matches('0').as_bytes().chunks(2);
    // Two digits to a byte, from 2 up, since 0 and 1 would be escaped.
    let pack = |pair: &[u8]| 2 + (pair[0] - b'0') * 10 + pair.get(1).map_or(0, |low| low - b'0');
    let magnitude = (exponent, &*pairs.map(pack).collect::<Vec<_>>());
    if digits.is_empty() {
        only(Sign::Zero)
    } else if negative {
        tagged::<(u8, Desc<Magnitude>)>(Class::Number, (Sign::Negative as u8, Desc(magnitude)))
    } else {
        tagged::<(u8, Magnitude)>(Class::Number, (Sign::Positive as u8, magnitude))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_type_sort_together() {
        let decimal = |text: &str| Key::Decimal(text.parse().unwrap());
        let float = |value: f64| Key::F64(value.into());
        let ascending_groups_of_equals = [
            vec![float(f64::NEG_INFINITY)],
            vec![float(f64::MIN)],
            vec![Key::I128(i128::MIN)],
            vec![Key::I8(-101)],
            vec![Key::I64(-100), float(-100.0), decimal("-100.00")],
            vec![decimal("-0.11")],
            vec![float(-0.1)],
            vec![Key::U8(0), float(-0.0), decimal("-0.00")],
            vec![float(5e-324)],
            vec![decimal("0.09")],
            vec![Key::F32(0.1.into()), float(0.1), decimal("0.10")],
            vec![Key::U16(9)],
            vec![Key::I32(10), decimal("10")],
            vec![decimal("10.01")],
            vec![Key::U64(u64::MAX - 1)],
            vec![Key::U64(u64::MAX), Key::U128(u64::MAX.into())],
            vec![float(f64::INFINITY)],
            vec![float(f64::NAN)],
            vec![Key::None],
        ];
        let mut previous = Vec::new();
        for group in ascending_groups_of_equals {
            let encoded = encode(&group[0]);
            assert!(previous < encoded, "{group:?} sorts too early");
            assert!(group.iter().all(|key| encode(key) == encoded), "{group:?} differ");
            previous = encoded;
        }
    }
}
