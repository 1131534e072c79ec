use super::*;
use crate::text::testing::{assert_refused, lines};
use crate::text::{Records, Result};

type Tables = Vec<(Header, Vec<(Vec<u8>, Vec<u8>)>)>;

const LMDB: Dialect = Dialect::Lmdb { map_size: 1 << 20 };

fn read(dump: impl AsRef<[u8]>) -> Result<(Tables, Vec<String>)> {
    let mut reader = Reader::new(lines(dump));
    let mut tables = Tables::new();
    while let Some((_, header)) = reader.next_table()? {
        let mut entries = Vec::new();
        while let Some(record) = reader.next_record()? {
            entries.push((record.key.to_vec(), record.value.to_vec()));
        }
        tables.push((header, entries));
    }
    Ok((tables, reader.notes()))
}

fn write(tables: &Tables, spelling: Spelling, dialect: Dialect) -> Vec<u8> {
    let mut dump = Vec::new();
    let mut writer = Writer::new(&mut dump, spelling, dialect);
    for (at, (header, entries)) in tables.iter().enumerate() {
        writer.begin_table(header, tables.len() - at - 1).unwrap();
        for (key, value) in entries {
            writer.entry(key, value).unwrap();
        }
        writer.end_table().unwrap();
    }
    dump
}

fn awkward_tables() -> Tables {
    let entries = vec![(vec![], vec![]), ((0..=255).collect(), br"\\41 ".to_vec())];
    let header = |name: &str| Header { name: Some(name.into()), ..Header::default() };
    vec![
        (header(r"é\41 "), entries.clone()),
        (Header { duplicates: true, ..header("two\nlines") }, entries),
        (Header::default(), vec![]),
    ]
}

#[test]
fn every_byte_and_name_round_trips_in_each_spelling_and_dialect() {
    for spelling in [Spelling::ByteValue, Spelling::Print] {
        for dialect in [LMDB, Dialect::BerkeleyDb] {
            let tables = awkward_tables();
            assert_eq!(read(write(&tables, spelling, dialect)).unwrap(), (tables, vec![]));
        }
    }
}

#[test]
fn a_dump_cut_anywhere_is_refused() {
    for spelling in [Spelling::ByteValue, Spelling::Print] {
        let dump = write(&awkward_tables(), spelling, LMDB);
        for len in 0..dump.len() - 1 {
            let error = read(&dump[..len]).expect_err("a part of a dump was accepted");
            let lines = dump[..len].split_inclusive(|&byte| byte == b'\n').count();
            assert_eq!(error.line, lines.max(1) as u64, "{error}");
        }
    }
}

#[test]
fn a_malformed_dump_is_refused_with_its_line() {
    for (rest, line, cause) in [
        ("format=base64\nHEADER=END\n", 2, "base64"),
        ("format=print \nHEADER=END\n", 2, "\"print \""),
        ("type=btree\nHEADER=END\n", 3, "no format"),
        ("format=print\ntype=recno\nHEADER=END\n", 3, "no keys"),
        ("format=print\n a=b\n", 3, "HEADER=END"),
        ("format=print\nlatewood_magic=1\n", 3, "newer"),
        ("format=bytevalue\nHEADER=END\n 616\n 62\nDATA=END", 4, "hex"),
        ("format=bytevalue\nHEADER=END\n 61\n zz\nDATA=END", 5, "hex"),
        ("format=print\nHEADER=END\n a\nDATA=END", 5, "no value"),
        ("format=print\nHEADER=END\n a\n\n b\n\nDATA=END", 5, "a space"),
        ("format=print\nHEADER=END\n a\\\n b\nDATA=END", 4, "backslash"),
        ("format=print\nHEADER=END\nDATA=END\n a", 5, "VERSION=3"),
        ("format=print\nmaxreaders=126\nHEADER=END\n a\n C:\\41\nDATA=END", 6, "without -p"),
        ("format=print\nmaxreaders=126\nHEADER=END\n a\n \\\\host\nDATA=END", 6, "without -p"),
    ] {
        assert_refused(&read(format!("VERSION=3\n{rest}")).unwrap_err().to_string(), line, cause);
    }
}

#[test]
fn another_sort_order_is_reported() {
    for setting in ["integerkey", "reversekey", "integerdup", "reversedup", "duplicates"] {
        let dump = format!("VERSION=3\nformat=print\n{setting}=1\nHEADER=END\nDATA=END\n");
        assert_refused(&read(dump).unwrap().1[0], 3, setting);
    }
}
