//! Writers beside links, renames, signals and other users.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use crate::*;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("keys", sosd(&scattered(0..20_000)));
    sandbox.ok("build keys -o f --capacity 60k --bits-per-key 40");
    sandbox
}

fn spawn(sandbox: &Sandbox, line: &str) -> Child {
    sandbox.command(line).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

/// An insert into `f` that has its lock, and waits for its input.
fn waiting_insert(sandbox: &Sandbox) -> Child {
    let (insert, file) = (spawn(sandbox, "insert f -"), fs::File::open(sandbox.path("f")).unwrap());
    while file.try_lock().is_ok() {
        file.unlock().unwrap();
        std::thread::sleep(Duration::from_millis(1));
    }
    insert
}

fn finish(mut insert: Child, key: u64) -> Output {
    writeln!(insert.stdin.take().unwrap(), "{key}").unwrap();
    insert.wait_with_output().unwrap()
}

#[test]
fn a_snapshot_that_is_linked_during_an_insert_stays_as_it_was() {
    let sandbox = sandbox();
    let (before, insert) = (sandbox.read("f"), waiting_insert(&sandbox));
    fs::hard_link(sandbox.path("f"), sandbox.path("snapshot")).unwrap();
    assert_exit(&finish(insert, 1), 0, &[]);
    assert!(sandbox.read("snapshot") == before && sandbox.piped("probe f", "1") == "1\n");
}

#[test]
fn the_lock_follows_a_file_that_is_renamed() {
    let sandbox = sandbox();
    let first = waiting_insert(&sandbox);
    fs::rename(sandbox.path("f"), sandbox.path("g")).unwrap();
    let (mut second, mut said) = (spawn(&sandbox, "insert g -"), String::new());
    BufReader::new(second.stderr.as_mut().unwrap()).read_line(&mut said).unwrap();
    assert!(said.contains("waiting for another writer"), "{said}");
    assert_exit(&finish(first, 1), 2, &["was moved"]);
    assert_exit(&finish(second, 2), 0, &[]);
    assert_eq!((sandbox.piped("probe g", "1\n2").as_str(), sandbox.path("f").exists()), ("0\n1\n", false));
}

#[test]
fn a_file_that_takes_the_name_during_an_insert_is_left_alone() {
    let sandbox = sandbox();
    sandbox.piped("build - -o new --capacity 60k", "5");
    let (new, insert) = (sandbox.read("new"), waiting_insert(&sandbox));
    fs::rename(sandbox.path("new"), sandbox.path("f")).unwrap();
    assert_exit(&finish(insert, 1), 2, &["nothing was changed"]);
    assert!(sandbox.read("f") == new);
}

#[test]
fn five_hundred_sigterms_beside_links_and_renames_give_no_exit_code_that_disagrees_with_the_file() {
    let (sandbox, mut rng) = (sandbox(), rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
    let (mut lifetime, mut kept, mut name, mut stopped) = (0.01, scattered(0..20_000), "f", 0);
    let mut snapshots = Vec::new();
    for round in 0..500 {
        let keys = scattered(20_000 + 30 * round..20_030 + 30 * round);
        sandbox.write("batch", sosd(&keys));
        if round % 25 == 0 {
            let snapshot = format!("snapshot{round}");
            fs::hard_link(sandbox.path(name), sandbox.path(&snapshot)).unwrap();
            snapshots.push((sandbox.read(&snapshot), snapshot));
        }
        let mut writer = spawn(&sandbox, &format!("insert {name} batch --threads 2"));
        std::thread::sleep(Duration::from_secs_f64(lifetime * rng.random::<f64>()));
        // SAFETY: the process is a child that has not been waited for, so its id is still its own.
        unsafe { libc::kill(writer.id() as i32, if round % 9 == 0 { libc::SIGINT } else { libc::SIGTERM }) };
        let is_done = writer.wait().unwrap().success();
        // The moments follow the machine's speed, so that about half of the writers finish.
        lifetime *= if is_done { 0.95 } else { 1.05 };
        if round % 40 == 0 {
            let other = if name == "f" { "g" } else { "f" };
            fs::rename(sandbox.path(std::mem::replace(&mut name, other)), sandbox.path(other)).unwrap();
        }
        kept.extend(keys.iter().filter(|_| is_done));
        stopped += u32::from(!is_done);
        assert_eq!(sandbox.record(&format!("info {name}"))["keys"], kept.len(), "round {round}");
    }
    sandbox.write("kept", sosd(&kept));
    sandbox.assert_holds(name, "kept");
    assert!(
        (50..450).contains(&stopped) && snapshots.iter().all(|(bytes, name)| sandbox.read(name) == *bytes)
    );
}

#[test]
fn a_second_user_of_a_shared_folder_is_not_stopped_by_the_first_ones_partial_file() {
    let (sandbox, folder) = (sandbox(), tempfile::tempdir().unwrap());
    let path = |name: &str| folder.path().join(name);
    if EMULATED.is_some() || chown(folder.path(), Some(1001), Some(2000)).is_err() {
        return skip("only root can act as two users, with a copy of a native binary");
    }
    // By another process, so that no child of this one can inherit the program while it is open for writing.
    Command::new("cp").args([MEMENTO.into(), sandbox.path("f"), path("")]).assert().success();
    fs::write(path(".f.partial"), "left over").unwrap();
    for (name, mode) in [("", 0o775), ("f", 0o664), (".f.partial", 0o600)] {
        chown(path(name), Some(1001), Some(2000)).unwrap();
        fs::set_permissions(path(name), fs::Permissions::from_mode(mode)).unwrap();
    }
    let script = "./memento compact f && echo 1 | ./memento insert f -";
    let output = std::process::Command::new("sh")
        .args(["-c", script])
        .current_dir(path(""))
        .uid(1002)
        .gid(2000)
        .output();
    assert_exit(&output.unwrap(), 0, &[]);
    assert_eq!(sandbox.piped(&format!("probe {}", path("f").display()), "1"), "1\n");
}
