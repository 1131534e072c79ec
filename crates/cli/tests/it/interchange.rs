//! Dumps: between latewood files, and to and from the tools of LMDB and Berkeley DB.

use std::io::Write;

use crate::sandbox::{Outcome, Sandbox};

/// Three tables with all 256 byte values, duplicates, and over 1 MiB of data.
fn sample(extra_header: &str) -> String {
    let header = |name: &str, settings: &str| {
        format!(
            "VERSION=3\nformat=bytevalue\ndatabase={name}\ntype=btree\n{settings}{extra_header}HEADER=END\n"
        )
    };
    let all_bytes: String = (0..=255).map(|byte| format!("{byte:02x}")).collect();
    let mut dump = header("bytes", "");
    dump.extend((0..=255).map(|byte| format!(" {byte:02x}\n {byte:02x}{all_bytes}5c5c3431\n")));
    dump += &format!(" ffff\n \nDATA=END\n{}", header("dups", "dupsort=1\n"));
    dump.extend((0..900).map(|n| format!(" {:02x}\n {n:04x}\n", n / 300)));
    dump += &format!("DATA=END\n{}", header("large", ""));
    dump.extend((0..600).map(|n| format!(" {n:08x}\n {}\n", all_bytes.repeat(n % 20))));
    dump + "DATA=END\n"
}

/// A dump without the lines that describe the file rather than its data.
fn data_of(dump: &[u8]) -> Vec<&[u8]> {
    dump.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"mapsize=")).collect()
}

fn is_installed(sandbox: &Sandbox, tool: &str, package: &str) -> bool {
    let found = sandbox.command(tool, "-V").output().is_ok();
    if !found {
        // Written directly, because the test harness hides `eprintln!` in a test that passes.
        let _ = writeln!(std::io::stderr(), "skipped the {tool} round trip: install {package}");
    }
    found
}

fn tool(sandbox: &Sandbox, program: &str, arguments: &str, input: &[u8]) -> Vec<u8> {
    Outcome::of(&mut sandbox.command(program, arguments), input).exits(0).to_vec()
}

#[test]
#[cfg_attr(wine, ignore = "Wine cannot run the Linux tools that it compares with")]
fn data_goes_from_lmdb_and_back_unchanged() {
    let sandbox = Sandbox::new();
    if !is_installed(&sandbox, "mdb_dump", "lmdb-utils") {
        return;
    }
    tool(&sandbox, "mdb_load", "-n source", sample("mapsize=67108864\n").as_bytes());
    let original = tool(&sandbox, "mdb_dump", "-n -a source", b"");
    assert!(original.len() > 2 << 20);
    sandbox.feed("load db --format dump", &original).ok();
    for (copy, dump) in [("hex", "dump db"), ("print", "dump db --print")] {
        tool(&sandbox, "mdb_load", &format!("-n {copy}"), sandbox.run(dump).exits(0));
        let returned = tool(&sandbox, "mdb_dump", &format!("-n -a {copy}"), b"");
        assert!(data_of(&returned) == data_of(&original), "`{dump}` changed the data");
    }
    let ambiguous = tool(&sandbox, "mdb_dump", "-n -a -p source", b"");
    sandbox.feed("load other --format dump", ambiguous).fails(&["line", "without -p"]);
}

#[test]
#[cfg_attr(wine, ignore = "Wine cannot run the Linux tools that it compares with")]
fn data_goes_from_berkeley_db_and_back_unchanged() {
    let sandbox = Sandbox::new();
    if !is_installed(&sandbox, "db_dump", "db-util") {
        return;
    }
    tool(&sandbox, "db_load", "source", sample("").replace("=large", r"=caf\c3\a9").as_bytes());
    let original = tool(&sandbox, "db_dump", "source", b"");
    assert!(original.len() > 2 << 20);
    for (name, theirs, ours) in [("hex", "source", ""), ("print", "-p source", " --print")] {
        let dump = tool(&sandbox, "db_dump", theirs, b"");
        sandbox.feed(&format!("load {name}.lw --format dump"), dump).ok();
        sandbox.run(&format!("get {name}.lw --table café --hex 00000001")).ok();
        let dump = sandbox.run(&format!("dump {name}.lw --for bdb{ours}"));
        tool(&sandbox, "db_load", name, dump.exits(0));
        assert!(tool(&sandbox, "db_dump", name, b"") == original, "{name} changed the data");
    }
}

#[test]
fn a_file_round_trips_with_its_tables_types_and_policies() {
    let sandbox = Sandbox::new();
    sandbox.feed("load db --format dump --page-size 16KiB", sample("")).ok();
    sandbox.run(&format!("put db {} long", "k".repeat(3000))).ok();
    sandbox.run("put db -t typed --key-type (str,i8) --value-type f32 --policy lazy oak,-1 2").ok();
    sandbox.run("put db -t index --multimap --key-type u16 --value-type str 7 oak").ok();
    sandbox.run("load db -t empty --policy classic:order=3").ok();
    // An enum that has gained a variant, and kept its name.
    sandbox.run("put db -t woods --value-type Wood=Ash|Oak --hex 61 02").ok();

    let describe = |file: &str| {
        let stat = sandbox.json(&format!("stat {file} --json"));
        let fields = ["name", "policy", "entries", "multimap", "key_type", "value_type"];
        let tables = stat["tables"].as_array().unwrap().iter();
        let tables: Vec<_> = tables.map(|table| fields.map(|name| table[name].clone())).collect();
        let dump = sandbox.run(&format!("dump {file} --for bdb")).ok();
        (stat["page_size"].clone(), tables, dump)
    };
    for (copy, dump) in [("hex", "dump db"), ("print", "dump db --print")] {
        sandbox.feed(&format!("load {copy} --format dump"), sandbox.run(dump).exits(0)).ok();
        assert!(describe(copy) == describe("db"), "`{dump}` lost something");
    }
}

#[test]
fn a_truncated_dump_is_refused_and_loads_nothing() {
    let sandbox = Sandbox::with("oak\t1\n");
    let dump = sample("");
    let cut = dump.strip_suffix("DATA=END\n").unwrap();
    let line = format!("line {}", cut.lines().count());
    sandbox.feed("load db --format dump", cut).fails(&[&line, "cut short"]);
    assert_eq!(sandbox.json("stat db --json")["tables"].as_array().unwrap().len(), 1);
}

#[test]
fn table_renames_a_dump_of_one_table_and_never_merges_several() {
    let sandbox = Sandbox::with("oak\t1\n");
    sandbox.feed("load db --format dump --table copy", sandbox.run("dump db").ok()).ok();
    assert_eq!(sandbox.run("scan db --table copy").ok(), "oak\t1\n");
    sandbox.feed("load db --format dump --table all", sample("")).fails(&["--table"]);
}
