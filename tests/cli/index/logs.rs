//! `--logs`: entries, their times, and files that grow and are rotated.

use std::collections::BTreeMap;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::packing::*;
use super::*;

impl Sandbox {
    pub fn append(&self, name: &str, text: impl AsRef<[u8]>) {
        let mut file = fs::File::options().append(true).create(true).open(self.path(name)).unwrap();
        file.write_all(text.as_ref()).unwrap();
    }
}

/// A folder of logs, and the text that each of its files holds.
struct Logs {
    sandbox: Sandbox,
    texts: BTreeMap<String, String>,
    rng: Rng,
    /// Lines so far, which each have their own number.
    count: u32,
}

const LIVE: &str = "logs/app.log";

fn clock(second: u32) -> String {
    format!("2024-03-01T{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)
}

impl Logs {
    /// It may start with lines that continue the last entry, and end inside a line.
    fn append(&mut self) {
        let mut text = String::new();
        for _ in 0..self.rng.random_range(1..300) {
            self.count += 1;
            let address = self.rng.random_range(0..60);
            text += &match self.rng.random_range(0..4) {
                0 => format!("\tat line {} of 10.0.0.{address} ;\n", self.count),
                _ => format!(
                    "{} line {} from 10.0.0.{address} ;\n",
                    clock(self.count + self.rng.random_range(0..900)),
                    self.count
                ),
            };
        }
        let own = self.texts.entry(LIVE.into()).or_default();
        if own.is_empty() {
            text.insert_str(0, &format!("{} started ;\n", clock(self.count)));
        } else if !own.ends_with('\n') {
            text.insert_str(0, ";\n");
        }
        text.truncate(text.len() - 2 * self.rng.random_range(0..2));
        *own += &text;
        self.sandbox.append(LIVE, text);
    }

    fn change(&mut self) {
        let rotated = format!("logs/app.log.{}", self.count);
        let is_new = !self.texts.keys().any(|name| name.starts_with(&rotated));
        let plain = self.texts.keys().find(|name| *name != LIVE && !name.ends_with(".z")).cloned();
        match (self.rng.random_range(0..9), self.texts.contains_key(LIVE) && is_new, plain) {
            (0, true, _) => {
                fs::rename(self.sandbox.path(LIVE), self.sandbox.path(&rotated)).unwrap();
                let text = self.texts.remove(LIVE).unwrap();
                self.texts.insert(rotated, text);
            }
            (1, true, _) => {
                fs::copy(self.sandbox.path(LIVE), self.sandbox.path(&rotated)).unwrap();
                fs::File::create(self.sandbox.path(LIVE)).unwrap();
                let text = self.texts.remove(LIVE).unwrap();
                self.texts.insert(rotated, text);
                self.append();
            }
            (2..5, _, Some(name)) => {
                let text = self.texts.remove(&name).unwrap();
                let [member, block] = [500..60_000, 200..2000].map(|bytes| self.rng.random_range(bytes));
                let packed = match self.rng.random_range(0..6) {
                    0 => zstd_frames(text.as_bytes(), member),
                    1 => xz(text.as_bytes()),
                    _ => gzip_members(text.as_bytes(), member, block, self.rng.random_range(0..10)),
                };
                self.sandbox.write(&format!("{name}.z"), packed);
                fs::remove_file(self.sandbox.path(&name)).unwrap();
                self.texts.insert(name + ".z", text);
            }
            _ => self.append(),
        }
    }

    /// The entries of which `holds` is true, in the order of their times and then of their files.
    fn scan(&self, holds: impl Fn(&str) -> bool) -> String {
        let mut entries: Vec<String> = Vec::new();
        for line in self.texts.values().flat_map(|text| text.lines()) {
            if !line.starts_with('\t') {
                entries.push(String::new());
            }
            *entries.last_mut().unwrap() += &format!("{line}\n");
        }
        entries.retain(|entry| holds(entry));
        entries.sort_by(|a, b| a[..19].cmp(&b[..19]));
        entries.concat()
    }
}

#[test]
fn appends_rotations_and_refreshes_in_any_order_give_the_entries_of_a_scan() {
    for seed in 0..5 {
        let mut logs = Logs {
            sandbox: lake(&[("logs/empty", "")]),
            texts: BTreeMap::new(),
            rng: Rng::seed_from_u64(seed),
            count: 0,
        };
        logs.sandbox.ok("index logs --logs --block-size 2k -o i");
        for step in 0..22 {
            logs.change();
            if logs.rng.random_bool(0.6) {
                logs.sandbox.ok("index -o i");
            }
            let address = format!("10.0.0.{}", logs.rng.random_range(0..60));
            let from = logs.rng.random_range(0..=logs.count);
            let [low, high] = [from, from + logs.rng.random_range(0..2000)].map(clock);
            let has_address = |entry: &str| entry.contains(&format!("{address} "));
            let is_within = |entry: &str| (&*low..=&*high).contains(&&entry[..19]);
            for (question, expected) in [
                (address.clone(), logs.scan(has_address)),
                (format!("--where time={low}..{high}"), logs.scan(is_within)),
                (
                    format!("{address} --where time={low}..{high}"),
                    logs.scan(|entry| has_address(entry) && is_within(entry)),
                ),
            ] {
                assert_eq!(
                    logs.sandbox.ok(&format!("locate i {question} --rows")),
                    expected,
                    "seed {seed}, step {step}: {question}"
                );
            }
        }
        logs.sandbox.ok("verify i");
    }
}

fn many_lines(seconds: std::ops::Range<u32>) -> String {
    lines(seconds.map(|second| {
        format!("{} request {second} from 10.0.{}.{}", clock(second), second / 256, second % 256)
    }))
}

#[test]
fn a_refresh_reads_only_the_tail_and_nothing_of_a_renamed_log() {
    let sandbox = lake(&[("logs/a.log", &many_lines(0..60_000))]);
    sandbox.ok("index logs --logs -o i");
    sandbox.append("logs/a.log", many_lines(60_000..61_000));
    fs::rename(sandbox.path("logs/a.log"), sandbox.path("logs/a.log.1")).unwrap();
    assert_eq!(sandbox.record("locate i 192.0.2.1")["blocks"].as_array().unwrap().len(), 1);
    assert!(sandbox.record("index -o i")["bytes_read"].as_u64() < Some(400_000));
    fs::rename(sandbox.path("logs/a.log.1"), sandbox.path("logs/a.log.2")).unwrap();
    assert_eq!(sandbox.record("index -o i")["files_read"], 0);
    assert_eq!(sandbox.ok("locate i 10.0.0.9") + &sandbox.ok("locate i 192.0.2.1"), "logs/a.log.2\n");

    // A rewrite that ends longer is no append.
    sandbox.write("logs/a.log.2", many_lines(0..62_000).replace("10.0.0.9\n", "10.9.0.9\n"));
    assert_eq!(sandbox.ok("locate i 10.9.0.9 --rows").lines().count(), 1);
}

#[test]
fn a_block_of_a_gzip_file_is_read_without_what_comes_before_it() {
    let sandbox = lake(&[]);
    let mut packed = gzip(many_lines(0..60_000).as_bytes(), 6);
    sandbox.write_in_folder("logs/a.gz", &packed);
    sandbox.ok("index logs --logs --block-size 100k -o i");
    let third = packed.len() / 3;
    packed[third..2 * third].fill(0xff);
    let modified = fs::metadata(sandbox.path("logs/a.gz")).unwrap().modified().unwrap();
    sandbox.write("logs/a.gz", &packed);
    fs::File::open(sandbox.path("logs/a.gz")).unwrap().set_modified(modified).unwrap();
    assert_eq!(sandbox.ok("locate i 10.0.230.0 --rows --check mtime"), many_lines(58_880..58_881));

    // Members that are appended are a tail too.
    sandbox.write("logs/a.gz", gzip(many_lines(0..9000).as_bytes(), 6));
    sandbox.ok("index -o i");
    sandbox.append("logs/a.gz", gzip(many_lines(9000..9100).as_bytes(), 1));
    for _ in 0..2 {
        assert_eq!(
            sandbox.ok("locate i --where time=2024-03-01T02:29..2024-03-01T02:30 --rows"),
            many_lines(8940..9060)
        );
        sandbox.ok("index -o i");
    }
}

#[test]
fn a_time_is_found_under_each_reading_that_its_file_leaves() {
    let sandbox = lake(&[
        ("logs/apache", "10.0.0.1 - - [01/Mar/2024:10:00:03 +0100] \"GET /\"\n"),
        ("logs/either", "01/03/2024 10:00:02 either\n"),
        (
            "logs/json",
            "{\"level\":\"warn\",\"ts\":1709283604.5,\"id\":\"3F2B8C1E-0000-4000-8000-00000000002A\"}\n",
        ),
        ("logs/settled", "03/01/2024 10:00:05 January\n13/01/2024 10:00:00 too\n"),
        ("logs/syslog", "Mar  1 10:00:01 gate up\n"),
        ("logs/timeless", "from 10.0.0.2\nfrom 10.0.0.3\n"),
    ]);
    sandbox.ok("index logs --logs --time-zone Europe/Berlin --field level -o i");
    let files = |question: &str| {
        let rows = sandbox.ok(&format!("locate i {question} --rows --with-path --exclude timeless"));
        rows.lines().map(|row| row["logs/".len()..].split(':').next().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(files("--where time=2024-03-01T09:00Z"), "syslog either apache json");
    assert_eq!(files("--field time 2024-03-01T10:00"), "syslog either apache json");
    assert_eq!(files("--where time=2019-03-01"), "syslog");
    assert_eq!(files("--where time=2024-01-03"), "either settled");
    assert_eq!(files("--field uuid 3f2b8c1e-0000-4000-8000-00000000002a --where level=warn"), "json");
    assert_eq!(sandbox.ok("locate i --field ip 10.0.0.3 --rows"), "from 10.0.0.3\n");
    assert_eq!(sandbox.ok("locate i --where time=2020-05-05"), "logs/timeless\n");
    sandbox.refuses("index logs --time-zone UTC -o j", &["--logs"]);
}

#[test]
fn an_index_of_logs_is_no_more_readable_than_any_of_them() {
    let sandbox = lake(&[("logs/a.log", &many_lines(0..9)), ("logs/b.log", &many_lines(9..20))]);
    for (mode, allowed) in [(0o640, 0o660), (0o600, 0o600)] {
        fs::set_permissions(sandbox.path("logs/b.log"), fs::Permissions::from_mode(mode)).unwrap();
        sandbox.ok("index logs --logs -o i");
        assert_eq!(fs::metadata(sandbox.path("i")).unwrap().permissions().mode() & 0o777 & !allowed, 0);
    }
}
