//! Derived types are stored as their fields, and sort as `#[derive(Ord)]` sorts them.

use std::cmp::Ordering;

use fastrand::Rng;
use latewood::types::DynType;
use latewood::{Database, Desc, Error, Key, Result, TableDef, Value};
use latewood_seeds::fresh_rng;

use crate::common::with_table;
use crate::types::{Sample, check, encoded};

/// Also shows that the derives work on types that another macro supplies.
macro_rules! keys {
    ($($item:item $name:ty = $sample:expr;)*) => {$(
        #[derive(Key, Value, Debug, PartialEq, Eq, PartialOrd, Ord)]
        $item

        impl Sample for $name {
            fn sample(rng: &mut Rng) -> Self {
                let sample: fn(&mut Rng) -> Self = $sample;
                sample(rng)
            }
            fn order(&self, other: &Self) -> Ordering {
                self.cmp(other)
            }
        }
    )*};
}

fn any<T: Sample>(rng: &mut Rng) -> T {
    T::sample(rng)
}

keys! {
    struct Unit;
    Unit = |_| Unit;

    struct Id(u32);
    Id = |rng| Id(any(rng));

    enum Wood { Yew = 5, Ash = 1, Oak }
    Wood = |rng| rng.choice([Wood::Yew, Wood::Ash, Wood::Oak]).unwrap();

    enum Finish { Rough, Painted(String, i8), Oiled { r#type: String } }
    Finish = |rng| match rng.u8(..3) {
        0 => Finish::Rough,
        1 => Finish::Painted(any(rng), any(rng)),
        _ => Finish::Oiled { r#type: any(rng) },
    };

    struct Plank { yard: String, wood: Wood, finish: Option<Finish>, length: Desc<u16> }
    Plank = |rng| Plank { yard: any(rng), wood: any(rng), finish: any(rng), length: any(rng) };

    struct Pair<T, const N: usize>(T, [u8; N], Vec<T>);
    Pair<String, 3> = |rng| Pair(any(rng), any(rng), any(rng));
}

#[test]
fn derived_keys_round_trip_in_their_own_order() {
    let rng = &mut fresh_rng();
    check::<Unit>(rng);
    check::<Id>(rng);
    check::<Wood>(rng);
    check::<Finish>(rng);
    check::<Plank>(rng);
    check::<Pair<String, 3>>(rng);
    check::<(Finish, Desc<Plank>, Id)>(rng);
}

#[test]
fn derived_encodings_and_names_never_change() {
    let name = "Plank{yard:str,wood:Wood=Ash|Oak|Yew,\
                finish:option<Finish=Rough|Painted{0:str,1:i8}|Oiled{type:str}>,length:desc<u16>}";
    assert_eq!(Plank::name(), name);
    let finish = Some(Finish::Painted("b".into(), 0));
    let stored =
        encoded::<Plank>(&Plank { yard: "a".into(), wood: Wood::Yew, finish, length: Desc(1) });
    assert_eq!(stored, b"a\0\x02\x01\x02\x01\x02b\x01\x01\x80\0\xff\xfe");
    let text = br#"("a", Yew, Some(Painted("b", 0)), 1)"#;
    assert_eq!(*DynType::from_name(name).format(&stored).unwrap(), *text);
    assert_eq!(
        (Unit::WIDTH, Id::WIDTH, Wood::WIDTH, Finish::WIDTH),
        (Some(0), Some(4), Some(1), None)
    );
}

#[derive(Key, Value, Debug, PartialEq)]
struct Ring<'a, 'b> {
    site: &'a str,
    core: Option<&'b [u8]>,
    year: u16,
}

#[test]
fn fields_can_borrow_and_leading_ones_are_prefixes_and_ends_of_ranges() {
    with_table::<Ring, ()>(|table| {
        for (site, year) in [("fen", 1), ("fen", 2), ("fens", 1), ("moor", 1)] {
            table.insert(Ring { site: &String::from(site), core: Some(b"\0"), year }, ())?;
        }
        assert_eq!(table.first()?.unwrap().key(), Ring { site: "fen", core: Some(b"\0"), year: 1 });
        assert_eq!(table.prefix(("fen",))?.count(), 2);
        assert_eq!(table.prefix(("fen", None))?.count(), 0);
        assert_eq!(table.range(("fen",)..=("fens",))?.count(), 3);
        Ok(())
    });
}

#[test]
fn a_changed_type_is_refused_unless_it_keeps_the_old_name() -> Result<()> {
    mod later {
        use latewood as renamed;

        #[derive(latewood::Value)]
        pub(super) enum Wood {
            Oak,
            Ash,
            Yew,
        }

        #[derive(latewood::Value, Debug, PartialEq)]
        #[latewood(name = "Wood=Ash|Oak|Yew", crate = renamed)]
        pub(super) enum Timber {
            Ash,
            Oak,
            Yew,
            Elm,
        }
    }
    let db = Database::in_memory()?;
    db.transact(|txn| txn.open_table(TableDef::<u8, Wood>::new("woods"))?.insert(1, Wood::Oak))?;
    let snapshot = db.begin_read()?;
    let reordered = snapshot.open_table(TableDef::<u8, later::Wood>::new("woods"));
    assert!(matches!(reordered, Err(Error::TypeMismatch { .. })));
    let longer = snapshot.open_table(TableDef::<u8, later::Timber>::new("woods"))?;
    assert_eq!(longer.get_value(1)?, Some(later::Timber::Oak));
    Ok(())
}

#[test]
fn a_variant_that_the_old_name_lacks_is_written_as_its_number() {
    #[derive(Value)]
    #[latewood(name = "Cut=Sawn|Split{0:u8}")]
    enum Cut {
        Sawn,
        Split(u8),
        Hewn,
        Turned(u16),
    }
    type Row = (Cut, Vec<Cut>);
    let row = (Cut::Turned(1), vec![Cut::Sawn, Cut::Hewn, Cut::Split(9)]);
    let (stored, text) = (encoded::<Row>(&row), b"(#3(0x0001), [Sawn, #2, Split(9)])");
    let rows = DynType::from_name(&Row::name());
    assert_eq!(*rows.format(&stored).unwrap(), *text);
    assert_eq!(rows.parse(text).unwrap(), stored);

    // A number must not get round what the name does say.
    for (name, text) in [("Cut=Sawn|Split{0:u8}", "#1"), ("A=B", "#1(0x00)"), ("A=B", "#256")] {
        assert!(DynType::from_name(name).parse(text.as_bytes()).is_err(), "{text}");
    }
}

#[cfg(unix)] // Only there can a path be any bytes.
#[test]
fn a_field_can_be_stored_as_another_type_and_refused_by_it() {
    use std::os::unix::ffi::OsStringExt;
    use std::path::PathBuf;

    use latewood::types::{Scratch, Serde};

    #[derive(Value, Debug, PartialEq)]
    struct Scan<T> {
        #[latewood(as = Serde<T>)]
        source: T,
        dots: u32,
    }
    let scan = Scan { source: PathBuf::from("oak.tif"), dots: 600 };
    assert_eq!(Scan::<PathBuf>::decode(&encoded::<Scan<_>>(&scan), &mut Vec::new()), Ok(scan));
    let scan = Scan { source: PathBuf::from(std::ffi::OsString::from_vec(vec![0xff])), dots: 1 };
    assert!(Scan::<PathBuf>::try_encode(&scan, &mut Scratch::new()).is_err());
}
