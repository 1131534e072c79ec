//! Files keep opening: those that releases have stored, whole.

use latewood::{MemoryStorage, Options, Result};
use latewood_tests::format::Layout;
use latewood_tests::seeds::on_failure;
use latewood_tests::stored::{FILES, Kind, STREAMS, StoredFile, raw_table};

fn bytes(file: &StoredFile) -> Vec<u8> {
    std::fs::read(file.path()).unwrap()
}

/// With default options, apart from the secret.
fn opening(file: &StoredFile) -> Options {
    if file.kind == Kind::First { Options::new() } else { file.options() }
}

#[test]
fn the_stored_files_are_as_they_were_first_made() {
    let checksum = |path| crc32fast::hash(&std::fs::read(path).unwrap());
    let files = Vec::from_iter(FILES.iter().map(|file| checksum(file.path())));
    assert_eq!(files[..5], [0xf637_ea20, 0x0d94_6f16, 0x6ffc_d192, 0xb06a_ac00, 0xe095_3813]);
    assert_eq!(files[5..], [0xaab6_856b, 0x3c99_31fb, 0x30b1_a2cc, 0x0562_7d20]);
    let streams = Vec::from_iter(STREAMS.iter().map(|stream| checksum(stream.path())));
    assert_eq!(streams, [0x363e_2dd6, 0x7516_8823, 0xb9ad_b311]);
}

#[test]
fn every_stored_backup_is_restored_whole() -> Result<()> {
    STREAMS.iter().try_for_each(|stream| {
        let _note = on_failure(|| format!("in {}", stream.name));
        stream.assert_is(&std::fs::read(stream.path()).unwrap())
    })
}

#[test]
fn every_stored_file_opens_whole_and_takes_writes() -> Result<()> {
    for file in FILES {
        let _note = on_failure(|| format!("in {}", file.name));
        let (storage, mut expected) = (MemoryStorage::from(bytes(file)), file.entries());
        file.assert_is_in(&opening(file).read_only(true).create_in(storage.clone())?, &expected)?;
        let db = opening(file).create_in(storage.clone())?;
        file.assert_is_in(&db, &expected)?;

        let old = Vec::from_iter(expected.keys().cloned());
        let txn = db.begin_write()?;
        for (nth, key) in old.iter().enumerate() {
            let (new, value) = ([key, &b"+"[..]].concat(), vec![nth as u8; nth]);
            for policy in file.policies {
                let mut table = txn.open_table(raw_table(policy))?;
                table.insert(&new[..], &value[..])?;
                assert!(nth % 3 == 0 || table.remove(&key[..])?);
            }
            expected.retain(|other, _| nth % 3 == 0 || other != key);
            expected.insert(new, value);
        }
        txn.commit()?;
        db.close()?;
        file.assert_is_in(&opening(file).create_in(storage)?, &expected)?;
    }
    Ok(())
}

#[test]
fn the_stored_files_have_pairs_blobs_patches_and_a_log() -> Result<()> {
    for file in FILES {
        let _note = on_failure(|| format!("in {}", file.name));
        let stats = opening(file).read_only(true).open(file.path())?.stats()?;
        assert_eq!(stats.format_version, if file.kind == Kind::First { 1 } else { 2 });
        assert_eq!(stats.patch_bytes == 0, file.kind == Kind::First);
        for table in stats.tables.iter().filter(|table| file.policies.contains(&&*table.name)) {
            assert!(table.blob_pages > 0 && table.height > 1, "{table:?}");
            assert!(table.pending_splits > 0 || !table.name.contains("order=3"), "{table:?}");
        }
        if matches!(file.kind, Kind::First | Kind::Second) {
            let (bytes, is_second) = (bytes(file), file.kind == Kind::Second);
            let layout = Layout::of(&bytes);
            assert_eq!(layout.fragments.is_empty(), !file.is_crashed);
            assert_eq!(layout.attachments(&bytes).concat().len() > 8, file.is_crashed && is_second);
        }
    }
    Ok(())
}

#[test]
fn only_a_policy_that_the_first_release_lacks_sets_a_feature_flag() -> Result<()> {
    const MORE_POLICIES: u64 = 1 << 8;
    let newer = [
        "relaxed",
        "relaxed:parent=eager,repair=sibling",
        "dense:parent=relaxed",
        "bplus:repair=siblings-first",
        "bplus:repair=on-request",
        "bplus:repair=deferred",
    ];
    let older = FILES[0].policies.iter().map(|policy| (policy, 0));
    for (policy, expected) in newer.iter().map(|policy| (policy, MORE_POLICIES)).chain(older) {
        for is_rebuilt in [false, true] {
            let storage = MemoryStorage::new();
            let db = Options::new().create_in(storage.clone())?;
            let txn = db.begin_write()?;
            txn.create_table(raw_table("t"), if is_rebuilt { "dense" } else { policy }.parse()?)?;
            if is_rebuilt {
                txn.rebuild_table("t", policy.parse()?)?;
            }
            txn.commit()?;
            // The database is still open, so this is what a crash would leave.
            let flags = u64::from_le_bytes(storage.to_vec()[16..24].try_into().unwrap());
            assert_eq!(flags, expected, "{policy}");
        }
    }
    Ok(())
}
