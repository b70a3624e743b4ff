//! What a refresh costs, files that change under a search, and who may read an index.

use std::io::Read;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::packing::gzip;
use super::*;

fn log(numbers: std::ops::Range<u64>) -> String {
    let line = |n: u64| {
        format!(
            "2024-03-13T{:02}:{:02}:{:02}Z 10.{}.{}.{} {:032x}",
            n / 3600 % 24,
            n / 60 % 60,
            n % 60,
            n >> 16,
            n >> 8 & 255,
            n & 255,
            scattered(n..n + 1)[0]
        )
    };
    lines(numbers.map(line))
}

impl Sandbox {
    fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().permissions().mode() & 0o777
    }

    fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }
}

#[test]
fn a_refresh_appends_about_what_has_changed() {
    let sandbox = lake(&[("logs/a.log", &log(0..60_000))]);
    sandbox.ok("index logs --logs --block-size 20k -o i");
    let first = sandbox.read("i");
    for step in 0..12 {
        sandbox.append("logs/a.log", log(60_000 + 10 * step..60_010 + 10 * step));
        sandbox.ok("index -o i");
    }
    let last = sandbox.read("i");
    assert!(
        last[64..].starts_with(&first[64..]) && last.len() - first.len() < 12 * 3000,
        "{} after {}",
        last.len(),
        first.len()
    );
    assert_eq!(
        sandbox.ok("locate i --where time=2024-03-13T16:39..2024-03-13T16:42 --rows --check none"),
        log(59_940..60_120)
    );
    sandbox.ok("index -o i");
    assert!(sandbox.read("i") == last);
}

#[test]
fn check_folders_sees_new_renamed_and_deleted_files_and_misses_appends() {
    let sandbox = lake(&[
        ("logs/a/1", &log(1..2)),
        ("logs/b/2", &log(2..3)),
        ("logs/b/c/3", &log(3..4)),
        ("logs/d/4", &log(4..5)),
    ]);
    sandbox.ok("index logs --logs -o i");
    sandbox.append("logs/a/1", log(5..6));
    sandbox.write_in_folder("logs/b/c/e/6", log(6..7));
    fs::rename(sandbox.path("logs/b/c/3"), sandbox.path("logs/b/c/three")).unwrap();
    fs::remove_dir_all(sandbox.path("logs/d")).unwrap();
    for _ in 0..2 {
        let files = |address: u32| {
            sandbox.ok(&format!("locate i 10.0.0.{address} --check folders")).replace("logs/b/c/e/6\n", "")
        };
        assert_eq!([2, 3, 4, 5].map(files), ["logs/b/2\n", "logs/b/c/three\n", "", ""]);
        assert_eq!(sandbox.ok("locate i 10.0.0.6 --check folders --rows"), log(6..7));
        sandbox.ok("index -o i --check folders");
    }
    assert_eq!(sandbox.ok("locate i 10.0.0.5 --rows"), log(5..6));
}

#[test]
fn a_log_that_keeps_being_renamed_is_found_or_named() {
    let sandbox = lake(&[("logs/a/moving-0", &log(0..1))]);
    (1..100).for_each(|n| {
        sandbox.write_in_folder(&format!("logs/{}/{n}", ["a", "b"][n as usize % 2]), log(n..n + 1))
    });
    sandbox.ok("index logs --logs -o i");
    let is_done = AtomicBool::new(false);
    let outputs: Vec<Output> = std::thread::scope(|scope| {
        scope.spawn(|| {
            let name = |n: usize| sandbox.path(&format!("logs/{}/moving-{n}", ["a", "b"][n / 8 % 2]));
            for n in (0..).take_while(|_| !is_done.load(Relaxed)) {
                fs::rename(name(n), name(n + 1)).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(3));
            }
        });
        let outputs = (0..60).map(|_| sandbox.run("locate i 10.0.0.0 --rows", "")).collect();
        is_done.store(true, Relaxed);
        outputs
    });
    assert!(
        outputs.iter().all(|output| output.status.code() == Some(2) || output.stdout == log(0..1).as_bytes())
    );
    assert!(outputs.iter().any(|output| output.status.success()));
}

#[test]
fn a_block_that_is_not_what_was_indexed_is_not_printed() {
    let rows = lines((0..5000).map(|n| format!("{n},{}", scattered(n..n + 1)[0])));
    let table = format!("id,other\n{rows}");
    for (name, bytes, flags, question) in [
        ("a.log", log(0..5000).into_bytes(), "--logs", "time=2024-03-13"),
        ("a.log.gz", gzip(log(0..5000).as_bytes(), 0), "--logs", "time=2024-03-13"),
        ("a.csv", table.into_bytes(), "--field id", "id=0.."),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write(name, &bytes);
        sandbox.ok(&format!("index {name} {flags} --block-size 20k -o i"));
        let line = format!("locate i --where {question} --rows --check mtime");
        let sound = sandbox.ok(&line);
        let file = fs::File::options().write(true).open(sandbox.path(name)).unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        let digit = 3000 + bytes[3000..].iter().position(|&byte| byte == b'\n').unwrap() - 1;
        file.write_all_at(if bytes[digit] == b'1' { b"2" } else { b"1" }, digit as u64)
            .and_then(|()| file.set_modified(modified))
            .unwrap();
        let found = sandbox.run(&line, "");
        assert_exit(&found, 2, &[name, "no longer what was indexed"]);
        assert!(String::from_utf8(found.stdout).unwrap().lines().all(|row| sound.contains(row)));
    }
}

#[test]
fn a_log_that_is_truncated_and_refilled_while_its_rows_are_printed_is_an_error() {
    let text = log(0..86_400).repeat(4);
    for is_indexed in [true, false] {
        let sandbox = lake(&[("logs/old", &log(0..1))]);
        sandbox.ok("index logs --logs -o i");
        let sorted = lines(text.lines().enumerate().map(|(n, line)| {
            format!("2024-03-{}{}", 13 + n / 86_400, &log(n as u64 % 86_400..n as u64 % 86_400 + 1)[10..20])
                + &line[20..]
        }));
        sandbox.write("logs/a", &sorted);
        if is_indexed {
            sandbox.ok("index -o i");
        }
        let mut child = sandbox.command("locate i --where time=2024-03 --rows --threads 1");
        let mut child =
            child.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::piped()).spawn().unwrap();
        let mut first = [0];
        child.stdout.as_mut().unwrap().read_exact(&mut first).unwrap();
        sandbox.write("logs/a", format!("x{sorted}{sorted}"));
        let rest = child.wait_with_output().unwrap();
        // A log that is not indexed has been read whole by the time that its first row is printed.
        assert_eq!(rest.status.code(), Some(if is_indexed { 2 } else { 0 }));
        let printed = String::from_utf8([&first, &rest.stdout[..]].concat()).unwrap();
        assert!(
            (log(0..1) + &sorted).starts_with(&printed)
                || is_indexed && printed.lines().all(|row| row.starts_with("2024-03-1") && row.len() > 60)
        );
    }
}

#[test]
fn a_folder_that_is_closed_later_closes_the_index_at_the_next_refresh() {
    for check in ["all", "folders"] {
        let sandbox = lake(&[("logs/inner/a.log", &log(0..9))]);
        [("logs", 0o755), ("logs/inner", 0o755), ("logs/inner/a.log", 0o644)]
            .into_iter()
            .for_each(|(name, mode)| sandbox.set_mode(name, mode));
        sandbox.ok("index logs --logs -o i");
        sandbox.set_mode("i", 0o644);
        sandbox.ok("index -o i");
        assert_eq!(sandbox.mode("i"), 0o644);
        sandbox.set_mode("logs", 0o700);
        sandbox.ok(&format!("index -o i --check {check}"));
        assert_eq!(sandbox.mode("i"), 0o600);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn access_control_lists_count_for_the_logs_and_for_the_index() {
    // The owner, the user 4321, the group, the mask and all others.
    let list = |permissions: [u16; 5]| {
        let entry = |(kind, permission): (u16, u16)| {
            [
                &kind.to_le_bytes()[..],
                &permission.to_le_bytes(),
                &if kind == 2 { 4321 } else { u32::MAX }.to_le_bytes(),
            ]
            .concat()
        };
        [
            2u32.to_le_bytes().to_vec(),
            [1, 2, 4, 0x10, 0x20].into_iter().zip(permissions).flat_map(entry).collect(),
        ]
        .concat()
    };
    let sandbox = lake(&[("denied/a.log", &log(0..9)), ("group/a.log", &log(0..9)), ("out/keep", "")]);
    let set = |name: &str, kind: &str, list: Vec<u8>| {
        rustix::fs::setxattr(
            sandbox.path(name),
            format!("system.posix_acl_{kind}"),
            &list,
            rustix::fs::XattrFlags::empty(),
        )
    };
    if set("denied/a.log", "access", list([6, 0, 4, 4, 4])).is_err() {
        return skip("the file system has no access control lists");
    }
    sandbox.ok("index denied --logs -o i");
    assert_eq!(sandbox.mode("i") & 0o077, 0);
    sandbox.set_mode("group/a.log", 0o640);
    set("out", "default", list([7, 4, 4, 4, 0])).unwrap();
    sandbox.ok("index group --logs -o out/i");
    assert_eq!(sandbox.mode("out/i") & 0o077, 0);
}

#[test]
fn the_text_of_a_deleted_log_leaves_the_index_at_the_next_refresh() {
    let sandbox = lake(&[("logs/large.log", &log(0..60_000))]);
    sandbox.write("logs/secret.gz", super::packing::gzip_members(log(0..900).as_bytes(), 1 << 20, 2000, 6));
    sandbox.ok("index logs --logs --block-size 20k -o i");
    let has = |bytes: &[u8]| sandbox.read("i").windows(bytes.len()).any(|window| window == bytes);
    let frame_of_a_window = b"\x28\xb5\x2f\xfd";
    assert!(has(frame_of_a_window) && has(b"secret"));
    fs::remove_file(sandbox.path("logs/secret.gz")).unwrap();
    sandbox.ok("index -o i");
    assert!(!has(frame_of_a_window) && !has(b"secret"));
}

#[test]
fn no_output_overwrites_a_file_that_an_index_covers() {
    let sandbox = lake(&[("logs/a.log", &log(0..9)), ("list", "logs/a.log\n")]);
    sandbox.ok("index logs --logs -o i");
    sandbox.write("logs/later.log", log(9..10));
    std::os::unix::fs::symlink("logs/a.log", sandbox.path("link")).unwrap();
    for output in ["logs/a.log", "link", "logs/later.log"] {
        sandbox.refuses(&format!("merge i -o {output}"), &["would be overwritten"]);
    }
    sandbox.refuses("index --files-from list --logs -o list", &["would be overwritten"]);
    assert_eq!(sandbox.read("logs/a.log"), log(0..9).as_bytes());
}

#[test]
fn a_field_is_dropped_without_reading_a_file_and_info_shows_the_times() {
    let sandbox = lake(&[("logs/a.log", &log(0..4000)), ("logs/b.log", "Mar  1 10:00:01 gate up\n")]);
    let before = sandbox.record("index logs --logs --words -o i");
    fs::rename(sandbox.path("logs"), sandbox.path("away")).unwrap();
    let after = sandbox.record("index -o i --drop-field uuid --drop-field words");
    assert!(
        after["files_read"] == 0
            && after["fields"].as_array().unwrap().len() == 2
            && number(&after, "size_bytes") < number(&before, "size_bytes") / 2.0
    );
    fs::rename(sandbox.path("away"), sandbox.path("logs")).unwrap();
    assert_eq!(sandbox.record("index -o i")["files_read"], 0);
    assert_eq!(sandbox.ok("locate i 10.0.1.0 --rows"), log(256..257));
    sandbox.refuses("index -o i --drop-field uuid", &["no such field"]);
    sandbox.refuses("index -o i --drop-field ip --drop-field time", &["only field"]);
    let said = sandbox.ok("info i");
    assert!(
        said.contains("from 2024-03-13T00:00:00Z to 2024-03-13T01:06:39Z")
            && said.contains("from --03-01T10:00:01Z"),
        "{said}"
    );
}

#[test]
fn a_sparse_file_is_known_to_be_no_text_at_once_and_a_name_forges_no_line() {
    let sandbox = lake(&[("logs/a.log", &log(0..9))]);
    let file = fs::File::create(sandbox.path("logs/last\nerror: forged")).unwrap();
    file.write_all_at(b"\x01\x02pts/0", 0).and_then(|()| file.write_all_at(b"pts/1", 3 << 30)).unwrap();
    if std::os::unix::fs::MetadataExt::blocks(&file.metadata().unwrap()) > 1 << 16 {
        return skip("the file system has no sparse files");
    }
    let indexed = sandbox.run("index logs --logs -o i --json", "");
    assert!(number(&serde_json::from_slice(&indexed.stdout).unwrap(), "bytes_read") < 1e6);
    for output in [indexed, sandbox.run("locate i 10.0.0.1 --rows", "")] {
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            said.contains(r"last\nerror: forged: it is not text") && !said.contains("\nerror: forged"),
            "{said}"
        );
    }
}
