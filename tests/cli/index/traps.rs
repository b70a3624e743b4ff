//! The ways in which an index could come to miss a file.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use super::*;

#[test]
fn new_and_changed_files_are_listed_with_one_warning() {
    let sandbox = lake(&[
        ("lake/a", "1\n"),
        ("lake/b", "2\n"),
        ("lake/c", "3\n"),
        ("lake/_SUCCESS", "x"),
        ("lake/.hidden/d", "9\n"),
    ]);
    assert_eq!(sandbox.record("index lake -o lake/own.index")["files"], 3);
    sandbox.write("lake/a", "9\n");
    sandbox.write_in_folder("lake/new/d", "8\n");
    fs::remove_file(sandbox.path("lake/c")).unwrap();
    let located = sandbox.run("locate lake/own.index 3 9", "");
    assert_exit(&located, 0, &["2 files new or changed"]);
    assert_eq!(
        (&located.stdout[..], located.stderr.split(|&byte| byte == b'\n').count()),
        (&b"lake/a\nlake/new/d\n"[..], 2)
    );
    assert_eq!(sandbox.ok("locate lake/own.index 3 9 --check none"), "lake/c\n");
    assert_eq!(sandbox.record("index -o lake/own.index")["files_read"], 2);
    assert_eq!(sandbox.ok("locate lake/own.index 9"), "lake/a\n");
}

#[test]
fn a_bad_file_is_named_and_leaves_the_index_or_is_always_listed() {
    let sandbox = lake(&[("lake/a.csv", "id\n1\n"), ("lake/empty.csv", ""), ("lake/header.csv", "id\n")]);
    sandbox.ok("index lake --column id -o i");
    let before = sandbox.read("i");
    for (name, contents) in
        [("lake/b.csv", "other\n2\n"), ("lake/b.csv", "id\n2\nx\n"), ("lake/b.jsonl", "{\"other\":2}\n")]
    {
        sandbox.write(name, contents);
        sandbox.refuses("index -o i --skip-nulls", &[name, "--skip-unreadable"]);
        assert_eq!(sandbox.read("i"), before);
        fs::remove_file(sandbox.path(name)).unwrap();
    }
    sandbox.write("lake/b.csv", "id\n2\nx\n");
    sandbox.exits(0, "index -o i --skip-unreadable", &["lake/b.csv"]);
    assert_eq!(
        sandbox.ok("locate i 77") + &sandbox.ok("locate i 2 --check none"),
        "lake/b.csv\nlake/b.csv\n"
    );
    sandbox.write_in_folder("parts/day=2024-03-01/a.csv", "id\n1\n");
    sandbox.refuses("index parts --column day -o j", &["in the name of a folder"]);
    sandbox.refuses("index lake -o parts/day=2024-03-01/a.csv", &["it is no index"]);
    sandbox.refuses("probe i", &["memento locate"]);
}

#[test]
fn a_tree_can_move_or_be_copied_and_paths_fit_the_current_folder() {
    let sandbox = lake(&[("old/lake/-a", "1\n"), ("old/lake/b", "2\n")]);
    sandbox.write_in_folder("old/lake/c", "3\n");
    fs::rename(sandbox.path("old/lake/c"), sandbox.path("old/lake").join(OsStr::from_bytes(b"c \xff\n")))
        .unwrap();
    sandbox.ok("index old/lake -o old/i");
    fs::rename(sandbox.path("old"), sandbox.path("new")).unwrap();
    assert_eq!(sandbox.run("locate new/i 2 3 -0", "").stdout, b"new/lake/b\0new/lake/c \xff\n\0");
    sandbox.refuses("locate new/i 3 --sql", &["not UTF-8"]);
    assert_eq!(
        sandbox.command("locate ../i 1").current_dir(sandbox.path("new/lake")).output().unwrap().stdout,
        b"./-a\n"
    );
    assert!(
        std::process::Command::new("cp")
            .arg("-pR")
            .args([sandbox.path("new"), sandbox.path("copy")])
            .status()
            .unwrap()
            .success()
    );
    sandbox.exits(0, "locate copy/i 2 -0", &["--check mtime"]);
    assert_eq!(sandbox.ok("locate copy/i 2 --check mtime"), "copy/lake/b\n");
    assert_eq!(sandbox.record("index -o copy/i --check mtime")["files_read"], 0);
    assert_eq!(sandbox.ok("locate copy/i 2"), "copy/lake/b\n");
}

#[test]
fn a_folder_that_cannot_be_listed_is_an_error() {
    let sandbox = lake(&[("lake/inner/a", "1\n"), ("single", "1\n")]);
    sandbox.ok("index lake -o i");
    for (target, link) in [("..", "lake/inner/up"), ("itself", "lake/itself")] {
        symlink(target, sandbox.path(link)).unwrap();
        sandbox.refuses("locate i 1", &[link]);
        fs::remove_file(sandbox.path(link)).unwrap();
    }
    sandbox.ok("index single -o j");
    fs::create_dir(sandbox.path("elsewhere")).unwrap();
    for (index, mention) in [("i", "cannot list it"), ("j", "none of the index's files")] {
        fs::rename(sandbox.path(index), sandbox.path("elsewhere/i")).unwrap();
        sandbox.refuses("locate elsewhere/i 1", &[mention]);
    }
}

#[test]
fn flags_are_recorded_and_others_read_all_again() {
    let sandbox =
        lake(&[("lake/a.csv", "x,y\n1,2\n"), ("lake/deep/b.csv", "x,y\n2,1\n"), ("lake/notes.txt", "words")]);
    sandbox.ok("index lake --column x --glob *.csv -o i");
    assert_eq!(
        (sandbox.record("index -o i")["files_read"].clone(), sandbox.ok("locate i 1")),
        (0.into(), "lake/a.csv\n".into())
    );
    assert_eq!(sandbox.record("index lake -o i")["files_read"], 0);
    sandbox.exits(0, "index -o i --column y", &["read again"]);
    assert_eq!(sandbox.ok("locate i 1"), "lake/deep/b.csv\n");
    sandbox.ok("index lake --column x --glob *.csv -o j");
    sandbox.refuses("merge i j -o k", &["reading flags"]);
}

#[test]
fn an_index_of_no_keys_takes_their_type_from_the_first_that_come() {
    let sandbox = lake(&[("lake/empty", "")]);
    sandbox.exits(0, "index lake --column k -o i", &["no file has a key"]);
    assert_eq!(sandbox.ok("locate i word"), "");
    sandbox.write("lake/a.jsonl", "{\"k\":\"word\"}\n");
    assert_eq!(sandbox.ok("locate i word --rows"), "{\"k\":\"word\"}\n");
    assert_eq!(sandbox.record("index -o i")["key_type"], "string");
}

#[test]
fn a_damaged_index_is_refused_and_a_refresh_mends_it() {
    let sandbox = lake(&[("lake/a", &lines(scattered(0..3000)))]);
    sandbox.ok("index lake -o i");
    let mut bytes = sandbox.read("i");
    bytes[4000] ^= 1;
    sandbox.write("i", bytes);
    sandbox.refuses(&format!("locate i {}", scattered(0..1)[0]), &["damaged"]);
    sandbox.exits(0, "index -o i", &["read again"]);
    sandbox.ok("verify i");
}
