//! Every key type round-trips, sorts as its bytes do, and survives any bytes from disk.

use std::cmp::Ordering;
use std::fmt::Debug;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fastrand::Rng;
use latewood::types::{Bounds, Desc, DynType, Framing, Key, KeyPrefix, KeyRange, Scratch, Value};
use latewood_seeds::fresh_rng;
use uuid::Uuid;

/// An owned key type, with values crowded at the awkward places and an order of its own.
pub(crate) trait Sample: Key + for<'a> Value<Ref<'a> = Self> + Debug + Sized {
    fn sample(rng: &mut Rng) -> Self;
    fn order(&self, other: &Self) -> Ordering;
}

fn byte(rng: &mut Rng) -> u8 {
    let any = rng.u8(..);
    rng.choice([0, 0, 1, 2, 0x7f, 0x80, 0xfe, 0xff, 0xff, any]).unwrap()
}

macro_rules! samples {
    ($order:ident: $($type:ty = $sample:expr;)*) => {$(
        impl Sample for $type {
            fn sample(rng: &mut Rng) -> Self {
                let sample: fn(&mut Rng) -> Self = $sample;
                sample(rng)
            }
            fn order(&self, other: &Self) -> Ordering {
                self.$order(other)
            }
        }
    )*};
}

macro_rules! numbers {
    ($order:ident, $edges:tt: $($type:ty)*) => {samples!($order: $($type = |rng| match rng.bool() {
        true => Self::from_ne_bytes(std::array::from_fn(|_| byte(rng))),
        false => rng.choice($edges).unwrap(),
    };)*);};
}

numbers!(cmp, [Self::MIN, Self::MAX, 0, 1, !0]: u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
numbers!(total_cmp, [
    0.0, -0.0, 1.5, -1.5, Self::MIN, Self::MIN_POSITIVE,
    Self::INFINITY, Self::NEG_INFINITY, Self::NAN, -Self::NAN,
]: f32 f64);
samples!(cmp:
    () = |_| ();
    bool = Rng::bool;
    char = |rng| {
        let any = rng.char(..);
        rng.choice(['\0', '\u{1}', 'a', ',', ')', '"', '\'', '\\', '\t', ' ', char::MAX, any]).unwrap()
    };
    String = |rng| (0..rng.usize(..4)).map(|_| char::sample(rng)).collect();
    Vec<u8> = |rng| (0..rng.choice([0, 1, 2, 3, 80]).unwrap()).map(|_| byte(rng)).collect();
    Duration = |rng| Duration::new(u64::sample(rng), u32::sample(rng).min(999_999_999));
    SystemTime = |rng| {
        let span = Duration::sample(rng);
        let time = if rng.bool() { UNIX_EPOCH.checked_add(span) } else { UNIX_EPOCH.checked_sub(span) };
        time.unwrap_or(UNIX_EPOCH)
    };
    Uuid = |rng| Uuid::from_u128(u128::sample(rng));
    [u8; 3] = |rng| std::array::from_fn(|_| byte(rng));
);

macro_rules! lists {
    ($($element:ty),*) => {samples!(cmp: $(
        Vec<$element> = |rng| (0..rng.usize(..4)).map(|_| Sample::sample(rng)).collect();
    )*);};
}

lists!((), i16, char, String, Vec<u8>, Vec<()>, Option<u8>, Desc<String>, (String, bool));

impl<T: Sample> Sample for Option<T> {
    fn sample(rng: &mut Rng) -> Self {
        (rng.u8(..4) > 0).then(|| T::sample(rng))
    }
    fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Some(a), Some(b)) => a.order(b),
            _ => self.is_some().cmp(&other.is_some()),
        }
    }
}

impl<T: Sample> Sample for Desc<T> {
    fn sample(rng: &mut Rng) -> Self {
        Desc(T::sample(rng))
    }
    fn order(&self, other: &Self) -> Ordering {
        other.0.order(&self.0)
    }
}

macro_rules! tuples {
    ($(($($T:ident $at:tt)*))*) => {$(
        impl<$($T: Sample),*> Sample for ($($T,)*) {
            fn sample(rng: &mut Rng) -> Self {
                ($($T::sample(rng),)*)
            }
            fn order(&self, other: &Self) -> Ordering {
                Ordering::Equal$(.then_with(|| self.$at.order(&other.$at)))*
            }
        }
    )*};
}

tuples!((A 0) (A 0 B 1) (A 0 B 1 C 2) (A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7));

pub(crate) fn encoded<T: Value>(value: &T::Ref<'_>) -> Vec<u8> {
    T::encode(value, &mut Scratch::from(&b"stale"[..])).to_vec()
}

pub(crate) fn check<T: Sample>(rng: &mut Rng) {
    let (name, mut scratch) = (T::name(), Vec::new());
    let dynamic = DynType::from_name(&name);
    assert_eq!(dynamic.is_verbatim(), name == "str" || name == "bytes", "{name}");
    // Here some types hold less than their encodings, as a test below shows.
    let is_rounded = cfg!(windows) && name.contains("time");
    let is_narrow = !cfg!(unix) && name.contains("time")
        || usize::BITS < 64 && std::any::type_name::<T>().contains("size");
    for _ in 0..1000 {
        let (a, b) = (T::sample(rng), T::sample(rng));
        let mut stored = encoded::<T>(&a);
        assert_eq!(stored.cmp(&encoded::<T>(&b)), a.order(&b), "{name}: {a:?} against {b:?}");
        assert!(T::WIDTH.is_none_or(|width| width == stored.len()), "{name}: {a:?}");
        let back = T::decode(&stored, &mut scratch).unwrap();
        assert!(back.order(&a).is_eq(), "{name}: {a:?} came back as {back:?}");

        let text = dynamic.format(&stored).unwrap();
        assert_eq!(dynamic.parse(&text).as_ref(), Ok(&stored), "{name}: {a:?} as text");
        assert!(dynamic.is_verbatim() || !text.iter().any(u8::is_ascii_control));

        // Damaged bytes are refused, or are the one encoding of some other value.
        let at = rng.usize(..=stored.len());
        let cut = rng.usize(at..=stored.len().min(at + 1));
        stored.splice(at..cut, rng.bool().then(|| byte(rng)));
        let damaged = T::decode(&stored, &mut scratch);
        let is_valid = dynamic.format(&stored).is_ok_and(|text| {
            // A name does not say whether its enum has gained variants, so text carries any number.
            let is_later = damaged.as_ref().is_err_and(|why| why.to_string().contains("variants"));
            assert!(
                !is_later || dynamic.parse(&text).as_ref() == Ok(&stored),
                "{name}: {stored:?}"
            );
            !is_later
        });
        assert!(is_valid == damaged.is_ok() || is_valid && is_narrow, "{name}: {stored:?}");
        assert!(
            is_rounded || damaged.ok().is_none_or(|value| encoded::<T>(&value) == stored),
            "{name}"
        );
    }
}

#[test]
fn every_key_type_round_trips_in_byte_order() {
    let rng = &mut fresh_rng();
    macro_rules! check {
        ($($type:ty),* $(,)?) => {$(check::<$type>(rng);)*};
    }
    check!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64);
    check!((), bool, char, String, Vec<u8>, [u8; 3]);
    check!(Option<i16>, Option<String>, Option<Option<()>>, Option<(Vec<u8>, u8)>);
    check!(Desc<f64>, Desc<Vec<u8>>, Desc<Desc<String>>, Desc<(String, Option<String>)>);
    check!((String,), (String, u64), (bool, String), (Vec<u8>, Vec<u8>, Vec<u8>));
    check!(((Vec<u8>, i8), Desc<String>, Option<Vec<u8>>), (Option<u8>, Desc<i8>, char));
    check!((bool, (), Option<bool>, String, Desc<bool>, [u8; 3], f32, Vec<u8>));
    check!(Duration, SystemTime, Uuid, (Desc<SystemTime>, Option<Uuid>, Duration));
    check!(Vec<()>, Vec<i16>, Vec<char>, Vec<String>, Vec<Vec<u8>>, Vec<Vec<()>>, Vec<Option<u8>>);
    check!(Vec<Desc<String>>, Desc<Vec<(String, bool)>>, (Vec<String>, Vec<i16>, u8));
}

#[test]
fn what_another_platform_stored_is_refused_if_it_is_out_of_range_and_else_rounded_down() {
    let scratch = &mut Vec::new();
    let large = usize::decode(&encoded::<u64>(&(1 << 32)), scratch);
    assert_eq!(large.ok(), usize::try_from(1_u64 << 32).ok());
    let fine = SystemTime::decode(&encoded::<(i64, u32)>(&(7, 199)), scratch).unwrap();
    assert_eq!(fine, UNIX_EPOCH + Duration::new(7, if cfg!(windows) { 100 } else { 199 }));
    let far = SystemTime::decode(&encoded::<(i64, u32)>(&(i64::MAX, 0)), scratch);
    assert_eq!(far.is_err(), cfg!(windows));
}

#[test]
fn encodings_and_names_never_change() {
    type All = (&'static str, i16, Option<u8>, Desc<&'static [u8]>, f32, [u8; 1], char);
    assert_eq!(All::name(), "(str,i16,option<u8>,desc<bytes>,f32,[u8;1],char)");
    assert_eq!(
        encoded::<All>(&("a\0", -2, None, Desc(&[7]), 1.0, [9], 'b')),
        b"a\x01\x01\0\x7f\xfe\0\0\xf8\xff\0\xbf\x80\0\0\x09\0\0\0b"
    );
}

#[test]
#[cfg_attr(target_os = "wasi", ignore = "WASI has no time before 1970")]
fn lists_times_and_uuids_keep_their_encodings_names_and_text() {
    type All = (Vec<u16>, Vec<&'static str>, Duration, SystemTime, Uuid);
    assert_eq!(All::name(), "(vec<u16>,vec<str>,duration,time,uuid)");
    let (span, id) = (Duration::from_millis(1500), Uuid::from_bytes([0xab; 16]));
    let stored = encoded::<All>(&(vec![2, 258], vec!["a", ""], span, UNIX_EPOCH - span, id));
    let fields: [&[u8]; 5] = [
        b"\x01\x01\x02\x01\x02\x02\0",
        b"a\x01\x01\x01\x01\0",
        b"\0\0\0\0\0\0\0\x01\x1d\xcd\x65\0",
        b"\x7f\xff\xff\xff\xff\xff\xff\xfe\x1d\xcd\x65\0",
        &[0xab; 16],
    ];
    assert_eq!(stored, fields.concat());
    let dynamic = DynType::from_name(&All::name());
    let text = format!(r#"([2, 258], ["a", ""], 1.5, -1.5, {id})"#);
    assert_eq!(dynamic.format(&stored).unwrap(), text.as_bytes());
    for (name, text) in [("duration", "-1"), ("time", ""), ("time", "1.0000000001"), ("uuid", "ab")]
    {
        assert!(DynType::from_name(name).parse(text.as_bytes()).is_err(), "{name} took {text}");
    }
}

#[test]
fn borrowed_types_match_their_owned_forms() {
    type Owned = (String, Vec<u8>, [u8; 3]);
    type Borrowed = (&'static str, &'static [u8], &'static [u8; 3]);
    assert_eq!(Owned::name(), Borrowed::name());
    let rng = &mut fresh_rng();
    for _ in 0..1000 {
        let owned = Owned::sample(rng);
        let (borrowed, stored) = ((&*owned.0, &*owned.1, &owned.2), encoded::<Owned>(&owned));
        assert_eq!(encoded::<Borrowed>(&borrowed), stored);
        assert_eq!(Borrowed::decode(&stored, &mut Vec::new()), Ok(borrowed));
    }
}

#[test]
fn plain_strings_are_not_copied() {
    let (word, mut scratch) = ("oak", Vec::new());
    assert!(std::ptr::eq(<&str>::encode(&word, &mut Scratch::new()), word.as_bytes()));
    let stored = encoded::<(&str, u64)>(&(word, 1));
    assert_eq!(<(&str, u64)>::decode(&stored, &mut scratch).unwrap().0.as_ptr(), stored.as_ptr());
    assert_eq!(scratch.capacity(), 0);
}

#[test]
fn ranges_infer_from_the_key_type() {
    fn bounds<K: Key>(range: impl KeyRange<K>) -> Bounds {
        range.bounds()
    }
    assert_eq!(bounds::<&str>("a".."p"), Bounds::new(Included(b"a"), Excluded(b"p")));
    assert_eq!(bounds::<&str>(..), Bounds::new(Unbounded, Unbounded));
    assert_eq!(bounds::<u16>(1..=2), Bounds::new(Included(&[0, 1]), Included(&[0, 2])));
    assert_eq!(bounds::<u8>((Excluded(&1), Unbounded)), Bounds::new(Excluded(&[1]), Unbounded));
    let local = String::from("a");
    assert_eq!(bounds::<(&str, u8)>(..(&*local, 1)), Bounds::new(Unbounded, Excluded(b"a\0\x01")));
}

#[test]
fn a_prefix_selects_exactly_the_keys_that_begin_with_it() {
    type K = (Vec<u8>, u8, String);
    let rng = &mut fresh_rng();
    for _ in 0..20_000 {
        let (key, other) = (K::sample(rng), K::sample(rng));
        let selects = |prefix: &dyn KeyPrefix<K>| prefix.bounds().contains(&encoded::<K>(&key));
        assert_eq!(selects(&(&other.0,)), key.0 == other.0);
        assert_eq!(selects(&(&other.0, other.1)), key.0 == other.0 && key.1 == other.1);
        let leading = KeyPrefix::<&[u8]>::bounds(&other.0);
        assert_eq!(leading.contains(&key.0), key.0.starts_with(&other.0));
    }
}

#[test]
fn joined_pairs_split_again_and_keep_their_keys_ranges() {
    fn bound<'a>(rng: &mut Rng, key: &'a [u8]) -> Bound<&'a [u8]> {
        rng.choice([Included(key), Excluded(key), Unbounded]).unwrap()
    }
    let (rng, mut scratch) = (&mut fresh_rng(), Scratch::new());
    for _ in 0..20_000 {
        let [key, value, start, end] = [(); 4].map(|()| Vec::<u8>::sample(rng));
        let keys = Bounds::new(bound(rng, &start), bound(rng, &end));
        for framing in [Framing::Escaped, Framing::Fixed(key.len())] {
            let pair = framing.join(&key, &value, &mut scratch).unwrap();
            assert_eq!(framing.split(pair), Ok(((&*key).into(), &*value)));
            assert_eq!(framing.bounds(&keys).contains(pair), keys.contains(&key), "{keys:?}");
        }
    }
    assert!(Framing::Fixed(8).join(b"short", b"", &mut scratch).is_err());
}

#[test]
fn text_is_parsed_leniently_and_refused_with_a_reason() {
    let parse = |name, text: &str| DynType::from_name(name).parse(text.as_bytes());
    let expected = encoded::<(&str, Option<i8>)>(&("red oak", Some(-1)));
    assert_eq!(parse("(str,option<i8>)", "red oak, -1"), Ok(expected));
    assert_eq!(parse("u8", "256").unwrap_err().to_string(), r#"expected u8, found "256""#);
    for (name, text) in [("(u8,u8)", "1"), ("u8", "1,2"), ("[u8;2]", "0x01"), ("(str)", "\"a")] {
        assert!(parse(name, text).is_err(), "{name} took {text}");
    }
    for unknown in ["mine::Point", "(u8,mine::Point)", "option<u8", &"(".repeat(100_000)] {
        assert_eq!(DynType::from_name(unknown).parse(b"\xff"), Ok(vec![0xff]));
    }
}

#[test]
fn a_text_prefix_is_some_leading_fields() {
    let key = DynType::from_name("(str,bytes,u8)");
    assert_eq!(key.parse_prefix(b"oak").unwrap(), b"oak\0");
    assert_eq!(key.parse_prefix(b"(oak, 0x00)").unwrap(), b"oak\0\x01\x01\0");
    assert_eq!(key.parse_prefix(b"oak,07,9").unwrap(), b"oak\0\x07\0\x09");
    assert!(key.parse_prefix(b"oak,zz").is_err());
    assert!(key.is_known() && DynType::from_name("bytes").is_known());
    assert!(!DynType::from_name("u46").is_known());
}
