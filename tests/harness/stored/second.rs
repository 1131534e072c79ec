//! What a stored file of format 2 has beyond one of format 1: patches, packed and compressed values,
//! a sparse last leaf, more types, and more kinds of record in its log, one with attachments.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::time::{Duration, SystemTime};

use latewood::{Compression, Database, Durability, Policy, ReadTransaction, Result, TableDef};

use super::commit;

type Numbered<'a> = TableDef<'a, u32, Vec<u8>>;
type Entries = BTreeMap<u32, Vec<u8>>;

pub(super) const TABLES: usize = 4 + COMPRESSIONS.len();

/// Each has a table, which is named after it.
const COMPRESSIONS: [Compression; 3] = [Compression::None, Compression::Lz4, Compression::Zstd];
const PATCHED: Numbered = TableDef::new("patched");
const UNTIL_RENAMED: Numbered = TableDef::new("until renamed");
const UNTIL_DELETED: Numbered = TableDef::new("until deleted");
const TIMES: TableDef<(SystemTime, Duration), Vec<u16>> = TableDef::new("times");
const ATTACHED: Numbered = TableDef::new("attached");
const RISING: TableDef<u32, u32> = TableDef::new("rising");

/// The last of them has a single key.
const RISING_LEAVES: u64 = 7;

const ROUNDS: u32 = 3;
/// The patched table loses the keys below the first, those between the next two, and those from the last on.
const CUTS: [u32; 4] = [6, 20, 30, 500];

/// Round 0 loads the patched table. Each later one makes a few changes of every kind to its leaves.
fn round(nth: u32, page_size: usize) -> Vec<(u32, Option<Vec<u8>>)> {
    let value = |key: u32| Vec::from_iter((0..page_size / 16).map(|at| at as u8 ^ key as u8));
    if nth == 0 {
        return (0..256).map(|n| (2 * n, Some(value(2 * n)))).collect();
    }
    let change = |key: u32| match (key / 32 + nth) % 4 {
        0 => (key, None),
        1 => (key + 1, Some(vec![nth as u8])),
        2 => (key, Some(vec![nth as u8; 3])),
        _ => (key, Some([&value(key)[..9], b"ring", &value(key)[11..]].concat())),
    };
    (2 * nth..512).step_by(32).map(change).collect()
}

fn patched_entries(page_size: usize) -> Entries {
    let changed = BTreeMap::from_iter((0..=ROUNDS).flat_map(|nth| round(nth, page_size)));
    let [low, from, to, high] = CUTS;
    let is_kept = |key: u32| (low..=from).contains(&key) || (to + 1..high).contains(&key);
    changed
        .into_iter()
        .filter_map(|(key, value)| value.filter(|_| is_kept(key)).map(|v| (key, v)))
        .collect()
}

/// Many short values that are alike, for a dictionary; some of a few pages; and one of two frames.
fn value(key: u32) -> Vec<u8> {
    let record =
        |n: u32| format!(r#"{{"ring":{},"wood":"late"}}"#, n.wrapping_mul(0x9e37_79b9) % 997);
    let records = match key {
        0 => 2700,
        _ if key % 100 == 7 => key / 2,
        _ => 3,
    };
    String::from_iter((key..key + records).map(record)).into()
}

/// The keys from the second on are written after the dictionary, and in a crashed file only to the log.
const VALUES: [u32; 2] = [400, 410];

fn times() -> impl Iterator<Item = ((SystemTime, Duration), Vec<u16>)> {
    (0..4).map(|n: u16| {
        let span = Duration::new(u64::from(n) << 28, u32::from(n) * 100);
        ((SystemTime::UNIX_EPOCH + span, span), Vec::from_iter(0..n))
    })
}

/// Makes the changes that come before the last checkpoint.
pub(super) fn fill(db: &Database) -> Result<()> {
    commit(db, |txn| {
        for compression in COMPRESSIONS {
            let name = compression.to_string();
            txn.open_table(Numbered::new(&name))?
                .extend((0..VALUES[0]).map(|key| (key, value(key))))?;
            txn.set_compression(&name, compression)?;
            txn.rebuild_table(&name, Policy::default())?;
        }
        let mut rising = txn.open_table(RISING)?;
        while rising.stats()?.leaf_pages < RISING_LEAVES {
            let key = rising.len() as u32;
            rising.insert(key, !key)?;
        }
        txn.open_table(UNTIL_DELETED)?.insert(7, value(7)).map(drop)
    })?;
    for nth in 0..=ROUNDS {
        commit(db, |txn| {
            let mut table = txn.open_table(UNTIL_RENAMED)?;
            round(nth, db.page_size()).into_iter().try_for_each(|(key, value)| match value {
                Some(value) => table.insert(key, value).map(drop),
                None => table.remove(key).map(drop),
            })
        })?;
        db.checkpoint()?;
    }
    Ok(())
}

/// Makes the changes that a crashed file has only in its log.
pub(super) fn fill_log(db: &Database) -> Result<()> {
    let mut txn = db.begin_write()?;
    txn.set_durability(Durability::Buffered);
    txn.open_table(ATTACHED)?.insert(0, value(0))?;
    txn.commit()?;
    commit(db, |txn| {
        txn.delete_table(UNTIL_DELETED.name())?;
        txn.rename_table(UNTIL_RENAMED.name(), PATCHED.name())?;
        let (mut table, [low, from, to, high]) = (txn.open_table(PATCHED)?, CUTS);
        table.remove_range(..low)?;
        table.remove_range((Excluded(from), Included(to)))?;
        table.remove_range(high..)?;
        for compression in COMPRESSIONS {
            let later = (VALUES[0]..VALUES[1]).map(|key| (key, value(key)));
            txn.open_table(Numbered::new(&compression.to_string()))?.extend(later)?;
        }
        txn.open_table(TIMES)?.extend(times()).map(drop)
    })
}

pub(super) fn assert_is_in(snapshot: &ReadTransaction, page_size: usize) -> Result<()> {
    let entries = |table: Numbered| {
        let table = snapshot.open_table(table)?;
        table.iter()?.map(|entry| entry.map(|e| (e.key(), e.value()))).collect::<Result<Entries>>()
    };
    assert!(entries(PATCHED)? == patched_entries(page_size));
    assert!(entries(ATTACHED)? == Entries::from([(0, value(0))]));
    for compression in COMPRESSIONS {
        let name = compression.to_string();
        assert_eq!(snapshot.table_info(&name)?.map(|info| info.compression), Some(compression));
        let expected = Entries::from_iter((0..VALUES[1]).map(|key| (key, value(key))));
        assert!(entries(Numbered::new(&name))? == expected, "{name}");
    }
    let rising = snapshot.open_table(RISING)?;
    let found = rising.iter()?.map(|entry| entry.map(|e| (e.key(), e.value())));
    let found = found.collect::<Result<Vec<_>>>()?;
    assert!(found.len() > page_size / 4 && (0..).zip(found).all(|(n, entry)| entry == (n, !n)));
    let table = snapshot.open_table(TIMES)?;
    let found = table.iter()?.map(|entry| entry.map(|e| (e.key(), e.value())));
    assert_eq!(found.collect::<Result<Vec<_>>>()?, Vec::from_iter(times()));
    Ok(())
}
