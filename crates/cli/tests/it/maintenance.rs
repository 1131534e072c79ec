//! `backup`, `compact` and `salvage`.

use crate::sandbox::{Sandbox, shuffled, sorted};

#[test]
fn a_backup_is_taken_beside_a_writer_and_replaces_nothing() {
    let sandbox = Sandbox::with(&sorted(3000));
    let _writer = latewood::Database::open(sandbox.path("db")).unwrap();
    sandbox.run("backup db copy").ok();
    sandbox.run("check copy").ok();
    assert_eq!(sandbox.run("scan copy").ok(), sorted(3000));

    sandbox.write("precious", "keep me");
    for command in ["backup db precious", "salvage copy precious"] {
        sandbox.run(command).fails(&["precious", "exists"]);
    }
    assert_eq!(sandbox.read("precious"), b"keep me");
    assert_eq!(sandbox.files(), ["copy", "db", "precious"]);
}

#[test]
fn compact_gives_back_the_space_of_deleted_entries() {
    let entries = shuffled(&sorted(50_000));
    let sandbox = Sandbox::with(&entries);
    let doomed = entries.lines().skip(5000).map(|line| format!("del\t{}\n", &line[..10]));
    sandbox.feed("apply db", doomed.collect::<String>()).ok();
    let (size, contents) = (sandbox.read("db").len(), sandbox.run("scan db").ok());
    sandbox.run("compact db").ok();
    sandbox.feed("load fresh", &contents).ok();
    let limit = sandbox.read("fresh").len() * 11 / 10;
    assert!(size > limit && sandbox.read("db").len() <= limit);
    assert_eq!(sandbox.run("scan db").ok(), contents);
    sandbox.run("check db").ok();
}

#[test]
fn compact_rebuilds_one_table_under_another_policy() {
    let sandbox = Sandbox::with(&sorted(3000));
    sandbox.run("put db -t other a b").ok();
    sandbox.run("compact db --policy overflow").ok();
    let tables = &sandbox.json("stat db --json")["tables"];
    assert_eq!([&tables[0]["policy"], &tables[1]["policy"]], ["overflow", "dense"]);
    assert_eq!(sandbox.run("scan db").ok(), sorted(3000));
    sandbox.run("check db").ok();
}

#[test]
fn salvage_saves_all_but_the_damaged_page_and_says_what_is_lost() {
    let entries = sorted(3000);
    let sandbox = Sandbox::with(&entries);
    sandbox.run("salvage db whole").ok();
    assert_eq!(sandbox.run("scan whole").ok(), entries);

    let mut file = sandbox.read("db");
    let value = file.windows(10).position(|bytes| bytes == b"value 1500").unwrap();
    file[value] ^= 1;
    sandbox.write("db", &file);
    sandbox.run("check db").fails(&["checksum", "salvage"]);
    let report: serde_json::Value =
        serde_json::from_slice(sandbox.run("salvage db saved --json").exits(2)).unwrap();
    assert!(sandbox.read("db") == file);
    sandbox.run("check saved").ok();

    let [lost] = &report["lost"].as_array().unwrap()[..] else { panic!("{report}") };
    let lost = lost["from"].as_str().unwrap()..lost["to"].as_str().unwrap();
    let kept: Vec<_> = entries.lines().filter(|line| !lost.contains(&&line[..10])).collect();
    assert!((2700..3000).contains(&kept.len()));
    assert_eq!(sandbox.run("scan saved").ok().lines().collect::<Vec<_>>(), kept);
}
