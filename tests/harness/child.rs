//! Running a test again in a process of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const FILE: &str = "LATEWOOD_CHILD_FILE";

/// A command that runs the current test alone, with its output piped, to work on `file`.
pub fn command(file: &Path) -> Command {
    let thread = std::thread::current();
    let program = std::env::current_exe().expect("tests have a binary");
    let emulator = std::env::var_os("LATEWOOD_EMULATOR");
    let mut command = Command::new(emulator.as_deref().unwrap_or(program.as_ref()));
    command.args(emulator.map(|_| program));
    command.args([thread.name().expect("tests are named"), "--exact", "--nocapture"]);
    command.env(FILE, file).stdout(Stdio::piped());
    command
}

/// In such a process, the file to work on.
pub fn file() -> Option<PathBuf> {
    std::env::var_os(FILE).map(PathBuf::from)
}

/// Runs `test` in a process that has no other test, with the path of a file that does not exist yet.
pub fn run_alone(test: impl FnOnce(&Path)) {
    if let Some(path) = file() {
        return test(&path);
    }
    let folder = tempfile::tempdir().expect("there is a folder for temporary files");
    run_on(&folder.path().join("alone.lw"));
}

/// Runs the current test alone, to work on `file`. It must pass.
pub fn run_on(file: &Path) {
    let output = command(file).output().expect("the test can run");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"));
}
