//! The `memento` binary, run as users run it.

mod benchmarks;
mod exact;
mod faults;
mod filters;
mod gate;
mod golden;
mod index;
mod manual;
mod parquet_file;
mod parts;
mod plans;
mod reading;
mod writing;

use std::fs;
use std::path::PathBuf;
use std::process::Output;

use assert_cmd::Command;
use serde_json::Value;

/// A script that starts the binary under an emulator, where the tests are for another processor.
const EMULATED: Option<&str> = option_env!("MEMENTO_EMULATED");
const MEMENTO: &str = match EMULATED {
    Some(script) => script,
    None => env!("CARGO_BIN_EXE_memento"),
};

/// A folder of its own for one test. Commands are given as one string, split at spaces.
struct Sandbox(tempfile::TempDir);

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn files(&self) -> Vec<String> {
        let mut names: Vec<_> = fs::read_dir(self.0.path())
            .unwrap()
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> std::process::Command {
        let mut command = std::process::Command::new(MEMENTO);
        command.args(line.split(' ')).current_dir(self.0.path()).env_remove("MEMENTO_CPU");
        command
    }

    fn run(&self, line: &str, input: impl AsRef<[u8]>) -> Output {
        Command::from_std(self.command(line)).write_stdin(input.as_ref()).output().unwrap()
    }

    /// The standard output of a command that succeeds.
    #[track_caller]
    fn piped(&self, line: &str, input: impl AsRef<[u8]>) -> String {
        let output = self.run(line, input);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        self.piped(line, "")
    }

    #[track_caller]
    fn records(&self, line: &str) -> Vec<Value> {
        self.ok(&format!("{line} --json")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    fn record(&self, line: &str) -> Value {
        let [record] = self.records(line).try_into().unwrap();
        record
    }

    #[track_caller]
    fn exits(&self, code: i32, line: &str, mentions: &[&str]) {
        assert_exit(&self.run(line, ""), code, mentions);
    }

    #[track_caller]
    fn refuses(&self, line: &str, mentions: &[&str]) {
        self.exits(2, line, mentions);
    }

    /// Asserts that `filter` says "maybe" to every key in the file `keys`.
    #[track_caller]
    fn assert_holds(&self, filter: &str, keys: &str) {
        let answers = self.ok(&format!("probe {filter} --left {keys}"));
        assert!(answers.contains('1') && !answers.contains('0'), "{filter} misses a key of {keys}");
    }
}

#[track_caller]
fn assert_exit(output: &Output, code: i32, mentions: &[&str]) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{said}");
    assert!(mentions.iter().all(|mention| said.contains(mention)), "{mentions:?} in: {said}");
}

fn number(record: &Value, field: &str) -> f64 {
    record[field].as_f64().unwrap_or_else(|| panic!("no {field} in {record}"))
}

/// Distinct keys spread over the key space.
fn scattered(indices: std::ops::Range<u64>) -> Vec<u64> {
    indices.map(|index| (index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect()
}

fn sosd(keys: &[u64]) -> Vec<u8> {
    [keys.len() as u64].iter().chain(keys).flat_map(|key| key.to_le_bytes()).collect()
}

fn lines(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string() + "\n").collect()
}

/// Says that the present test cannot run here. It bypasses the test runner, which hides what passing tests print.
fn skip(reason: &str) {
    use std::io::Write;
    let test = std::thread::current();
    let line = format!("SKIPPED {}: {reason}\n", test.name().unwrap_or_default());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
