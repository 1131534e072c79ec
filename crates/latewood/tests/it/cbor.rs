//! What `Serde` accepts reads back, and the rest is refused at the write.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::panic::catch_unwind;

use latewood::types::{Desc, Malformed, Scratch, Serde, Value};
use latewood::{Database, Error, TableDef};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Stores `value` and checks that it reads back, or returns why it was refused.
fn store<V, T>(value: &T) -> Result<(), String>
where
    V: for<'a> Value<Ref<'a> = T>,
    T: PartialEq,
{
    let (db, definition) = (Database::in_memory().unwrap(), TableDef::<u8, V>::new("values"));
    let txn = db.begin_write().unwrap();
    let written = txn.open_table(definition).unwrap().insert(0, value);
    txn.commit().unwrap();
    let table = db.begin_read().unwrap().open_table(definition).unwrap();
    match written {
        Ok(_) => assert!(table.get(0).unwrap().unwrap().value() == *value),
        Err(Error::Malformed(reason)) if table.is_empty() => return Err(reason.to_string()),
        Err(error) => panic!("{error}"),
    }
    Ok(())
}

#[track_caller]
fn assert_refused(outcome: Result<(), String>, reason: &str) {
    assert!(outcome.as_ref().is_err_and(|found| found.contains(reason)), "{outcome:?}");
}

#[derive(Serialize, Deserialize, PartialEq)]
struct Link {
    next: Option<Box<Link>>,
}

#[derive(Serialize, Deserialize, PartialEq)]
struct Bare(Option<Box<Bare>>);

#[derive(Serialize, Deserialize, PartialEq)]
enum Nest {
    Leaf,
    Newtype(Box<Nest>),
    Tuple(u8, Box<Nest>),
    Fields { inner: Box<Nest> },
    List(Vec<Nest>),
    Map(BTreeMap<u8, Nest>),
}

fn chain(links: usize) -> Link {
    (1..links).fold(Link { next: None }, |next, _| Link { next: Some(next.into()) })
}

#[test]
fn the_limit_on_nesting_is_the_same_for_writing_and_reading() {
    assert_eq!(store::<Serde<Link>, _>(&chain(255)), Ok(()));
    assert_eq!(store::<Serde<Link>, _>(&chain(256)), Ok(()));
    assert_refused(store::<Serde<Link>, _>(&chain(257)), "256 levels");

    let levels: [fn(Nest) -> Nest; 5] = [
        |inner| Nest::Newtype(inner.into()),
        |inner| Nest::Tuple(0, inner.into()),
        |inner| Nest::Fields { inner: inner.into() },
        |inner| Nest::List(vec![inner]),
        |inner| Nest::Map([(0, inner)].into()),
    ];
    for level in levels {
        let nested = |depth| (0..depth).fold(Nest::Leaf, |inner, _| level(inner));
        assert_eq!(store::<Serde<Nest>, _>(&nested(127)), Ok(()));
        for depth in [128, 129, 255, 256, 260] {
            let outcome = store::<Serde<Nest>, _>(&nested(depth));
            assert!(outcome.err().is_none_or(|reason| reason.contains("256 levels")));
        }
    }
}

#[test]
fn no_depth_overflows_the_stack() {
    // Dropping these would recurse as deep, so they are leaked.
    let links = Box::leak(Box::new(chain(200_000)));
    assert_refused(store::<Serde<Link>, _>(links), "256 levels");
    let bare = (0..200_000).fold(Bare(None), |inner, _| Bare(Some(inner.into())));
    assert_refused(store::<Serde<Bare>, _>(Box::leak(Box::new(bare))), "256 levels");
}

#[test]
fn a_some_is_never_lost() {
    type Twice = Option<Option<u8>>;
    assert_eq!(store::<Serde<Twice>, _>(&None), Ok(()));
    assert_eq!(store::<Serde<Twice>, _>(&Some(Some(1))), Ok(()));
    assert_refused(store::<Serde<Twice>, _>(&Some(None)), "Some(None)");
    assert_refused(store::<Serde<Vec<(u8, Twice)>>, _>(&vec![(1, Some(None))]), "Some(None)");
    assert_refused(store::<Serde<Option<()>>, _>(&Some(())), "Some(())");
    assert_refused(store::<Serde<Bare>, _>(&Bare(Some(Bare(None).into()))), "Some(None)");
    assert_eq!(store::<Serde<Option<Vec<Option<u8>>>>, _>(&Some(vec![None])), Ok(()));
    assert_eq!(store::<Option<Serde<Option<u8>>>, _>(&Some(None)), Ok(()));

    /// A field that tells `None` from `Some(None)` by being absent.
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Patch {
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
        height: Twice,
    }
    fn present<'de, D: Deserializer<'de>>(input: D) -> Result<Twice, D::Error> {
        Option::deserialize(input).map(Some)
    }
    assert_eq!(store::<Serde<Patch>, _>(&Patch { height: Some(None) }), Ok(()));
}

#[test]
fn a_value_that_its_own_type_cannot_read_is_refused() {
    #[derive(Serialize, Deserialize, PartialEq)]
    struct Lopsided {
        #[serde(skip_serializing_if = "String::is_empty")]
        note: String,
    }
    assert_eq!(store::<Serde<Lopsided>, _>(&Lopsided { note: "knot".into() }), Ok(()));
    let empty = Lopsided { note: String::new() };
    assert_refused(store::<Serde<Lopsided>, _>(&empty), "missing field `note`");
}

#[derive(Debug, Deserialize, PartialEq)]
struct Stubborn;

impl Serialize for Stubborn {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(serde::ser::Error::custom("not today"))
    }
}

/// A type of the user's own that is built on `Serde`, and knows nothing of `try_encode`.
struct Wrapper<T>(PhantomData<T>);

impl<T: Serialize + DeserializeOwned> Value for Wrapper<T> {
    type Ref<'a> = T;

    fn name() -> String {
        "tests::Wrapper".into()
    }
    fn encode<'a>(value: &'a T, scratch: &'a mut Scratch) -> &'a [u8] {
        scratch.encode::<Serde<T>>(value)
    }
    fn prepare(stored: &[u8], scratch: &mut Vec<u8>) -> Result<(), Malformed> {
        Serde::<T>::prepare(stored, scratch)
    }
    fn view(stored: &[u8], scratch: &[u8]) -> T {
        Serde::view(stored, scratch)
    }
}

#[test]
fn a_failing_serialize_is_an_error_inside_any_type() {
    type S = Serde<Stubborn>;
    for outcome in [
        store::<S, _>(&Stubborn),
        store::<Option<S>, _>(&Some(Stubborn)),
        store::<Desc<S>, _>(&Desc(Stubborn)),
        store::<(S, u8), _>(&(Stubborn, 1)),
        store::<(u8, Option<(Desc<S>,)>), _>(&(1, Some((Desc(Stubborn),)))),
        store::<Wrapper<_>, _>(&Stubborn),
        store::<(Wrapper<_>, u8), _>(&(Stubborn, 1)),
    ] {
        assert_refused(outcome, "not today");
    }
}

#[test]
fn bytes_that_a_caller_encodes_itself_can_be_decoded() {
    type Twice = Serde<(u8, Option<Option<u8>>)>;
    let stored = Twice::encode(&(7, Some(None)), &mut Scratch::new()).to_vec();
    assert_eq!(Twice::decode(&stored, &mut Vec::new()), Ok((7, None)));
}

#[cfg_attr(target_os = "wasi", ignore = "on WASI a panic cannot be caught")]
#[test]
fn a_refusal_that_nothing_would_hear_is_a_panic_and_spoils_no_later_write() {
    #[derive(Deserialize, PartialEq)]
    struct Violent;
    impl Serialize for Violent {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            panic!("as the test intends")
        }
    }
    // A write that was cut short must not seem to be listening still.
    assert!(catch_unwind(|| store::<Wrapper<Violent>, _>(&Violent)).is_err());
    assert!(catch_unwind(|| Wrapper::encode(&Stubborn, &mut Scratch::new()).len()).is_err());

    struct Flag;
    impl Value for Flag {
        type Ref<'a> = ();

        fn name() -> String {
            "tests::Flag".into()
        }
        fn encode<'a>((): &'a (), _: &'a mut Scratch) -> &'a [u8] {
            &[]
        }
        fn prepare(_: &[u8], _: &mut Vec<u8>) -> Result<(), Malformed> {
            Ok(())
        }
        fn view(_: &[u8], _: &[u8]) {}
    }
    assert_eq!(store::<Flag, _>(&()), Ok(()));
}
