//! Writers beside failing calls, links and renames, at each of their calls in turn.

use std::os::unix::fs::PermissionsExt;

use super::*;

/// A batch that is appended, and one that rewrites the file.
const BATCHES: [u64; 2] = [20, 900];
/// No update makes more calls.
const CALLS: usize = 12;

/// Inserts `batch` more keys into a filter of 2010. `interfere` is told the number of each call, and may fail it.
fn insert_with(
    path: &Path,
    batch: u64,
    mut interfere: impl FnMut(usize) -> bool + 'static,
) -> Result<(usize, u64)> {
    let mut calls = 0..;
    disk::BEFORE_EACH_CALL.set(Box::new(move || interfere(calls.next().unwrap())));
    let outcome = update(path, &keys(2010..2010 + batch), &[]);
    disk::BEFORE_EACH_CALL.set(Box::new(|| false));
    outcome
}

fn filter_with_pending_keys() -> (tempfile::TempDir, PathBuf) {
    let (folder, path) = saved(kinds()[0], 2000);
    update(&path, &keys(2000..2010), &[]).unwrap();
    (folder, path)
}

fn keys_in(path: &Path) -> u64 {
    let mut reader = Reader::open(path).unwrap();
    reader.verify().unwrap();
    assert!(holds(path, &keys(0..reader.summary().keys)));
    reader.summary().keys
}

#[test]
fn a_failure_at_any_call_leaves_all_of_a_batch_or_none_and_says_which() {
    let (mut unknown, mut undurable) = (0, 0);
    for (batch, is_lasting) in BATCHES.into_iter().flat_map(|batch| [(batch, false), (batch, true)]) {
        for first in 0..CALLS {
            let (folder, path) = filter_with_pending_keys();
            let outcome = insert_with(&path, batch, move |call| call == first || is_lasting && call > first);
            let held = keys_in(&path);
            match outcome.map_err(|error| format!("{error:#}")) {
                Ok(_) => assert!(first > 0 && held == 2010 + batch),
                Err(message) if message.contains("state is unknown") => {
                    assert!(
                        [2010, 2010 + batch].contains(&held)
                            && message.contains(&format!("has {} keys", 2010 + batch))
                    );
                    unknown += 1;
                }
                Err(message) => {
                    assert!(held == 2010 && message.contains("left as it was"), "call {first}: {message}")
                }
            }
            undurable += usize::from(WARNINGS.take().contains("power cut"));
            update(&path, &keys(held..held + 5), &[]).unwrap();
            assert_eq!((keys_in(&path), fs::read_dir(folder.path()).unwrap().count()), (held + 5, 1));
        }
    }
    assert!(unknown > 0 && undurable == 2, "{unknown} {undurable}");
}

#[test]
fn a_snapshot_that_is_linked_before_the_commit_never_changes() {
    // An append cuts, writes and syncs before it commits. A rewrite writes, syncs and renames.
    for batch in BATCHES {
        for moment in 0..3 {
            let (folder, path) = filter_with_pending_keys();
            let (from, snapshot, before) =
                (path.clone(), folder.path().join("snapshot"), fs::read(&path).unwrap());
            let to = snapshot.clone();
            insert_with(&path, batch, move |call| call == moment && fs::hard_link(&from, &to).is_err())
                .unwrap();
            assert!(
                keys_in(&path) == 2010 + batch && fs::read(&snapshot).unwrap() == before,
                "call {moment}"
            );
        }
    }
}

#[test]
fn a_rename_at_any_call_loses_no_acknowledged_key_and_harms_no_other_file() {
    let mut refused = 0;
    for (batch, moment) in BATCHES.into_iter().flat_map(|batch| (0..CALLS).map(move |moment| (batch, moment)))
    {
        let ((folder, path), (_other_folder, other)) = (filter_with_pending_keys(), saved(kinds()[0], 1500));
        let (moved, other_bytes) = (folder.path().join("moved"), fs::read(&other).unwrap());
        let (from, to) = (path.clone(), moved.clone());
        let outcome = insert_with(&path, batch, move |call| {
            call == moment && fs::rename(&from, &to).and_then(|()| fs::rename(&other, &from)).is_err()
        });
        let held = [&path, &moved].map(|path| if path.exists() { keys_in(path) } else { 0 });
        match outcome {
            Ok(_) => assert!(
                held.contains(&(2010 + batch))
                    && held.iter().all(|held| [0, 1500, 2010, 2010 + batch].contains(held))
            ),
            Err(error) => {
                assert!(
                    format!("{error:#}").contains("was moved")
                        && held[1] == 2010
                        && fs::read(&path).unwrap() == other_bytes
                );
                refused += 1;
            }
        }
    }
    assert!(refused >= 5);
}

#[test]
fn an_abandoned_partial_file_is_never_written_to() {
    let ((folder, path), (other_folder, other)) = (filter_with_pending_keys(), filter_with_pending_keys());
    let (partial, linked) =
        (folder.path().join(".filter.partial"), other_folder.path().join(".filter.partial"));
    fs::write(&partial, "left over").and_then(|()| fs::hard_link(&partial, &linked)).unwrap();
    insert_with(&path, 900, |_| false).unwrap();
    assert_eq!(fs::read(&linked).unwrap(), b"left over");
    insert_with(&other, 800, |_| false).unwrap();
    assert_eq!(
        (keys_in(&path), keys_in(&other), partial.exists(), linked.exists()),
        (2910, 2810, false, false)
    );
}

#[test]
fn a_rewrite_keeps_the_access_control_list() {
    const NAME: &str = "system.posix_acl_access";
    let (_folder, path) = filter_with_pending_keys();
    // Version 2, and then the owner, the user 1234, the group, the mask and all others.
    let entries =
        [(1, 6, u32::MAX), (2, 6, 1234), (4, 4, u32::MAX), (0x10, 6, u32::MAX), (0x20, 0, u32::MAX)];
    let words = entries.into_iter().flat_map(|(tag, rights, id): (u32, u32, u32)| [tag | rights << 16, id]);
    let list: Vec<u8> = [2].into_iter().chain(words).flat_map(u32::to_le_bytes).collect();
    if rustix::fs::setxattr(&path, NAME, &list, rustix::fs::XattrFlags::empty()).is_err() {
        return crate::testing::skip("this file system has no access control lists");
    }
    insert_with(&path, 900, |_| false).unwrap();
    let mut kept = vec![0; list.len()];
    rustix::fs::getxattr(&path, NAME, &mut kept[..]).unwrap();
    assert_eq!((kept, fs::metadata(&path).unwrap().permissions().mode() & 0o777), (list, 0o660));
}
