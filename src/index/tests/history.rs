//! Random histories of logs and of their index, against the texts that the files hold.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use super::*;
use crate::store::file::disk::BEFORE_EACH_CALL;

const VOICE: Voice = Voice { note: |_| (), warn: |_| () };

/// Logs whose every line has its own number, in the field `n`.
struct Archive {
    _folder: tempfile::TempDir,
    root: PathBuf,
    /// For each file, the number of each line and where that starts.
    lines: BTreeMap<PathBuf, Vec<(u64, u64)>>,
    count: u64,
    rng: Rng,
}

fn order(root: &Path, check: Check, shard: Option<Shard>) -> Order {
    let fields = vec![r"n:u64=line (\d+)".parse().unwrap()];
    let dropped = ["ip", "uuid"].map(String::from).into();
    let settings = Settings {
        logs: true,
        dropped,
        fields,
        block_size: Some(1000),
        shard,
        reader: READER,
        ..Settings::default()
    };
    Order {
        settings,
        roots: vec![Root { path: root.join("logs"), is_folder: true, globs: Vec::new() }],
        check,
    }
}

fn refreshed(path: &Path, order: Order) -> anyhow::Result<()> {
    let mut output = Replacement::begin(path, VOICE)?;
    let old = output.locked_file().map(|file| Index::of_file(file, path)).transpose()?;
    refresh(old, order, (path, output), &Silent).map(drop)
}

/// The files and the spans of their text that an index gives for the line of this number.
fn spans_for(index: &Index, number: u64) -> anyhow::Result<Vec<(PathBuf, std::ops::Range<u64>)>> {
    let mut places = Vec::new();
    Locator::new(index, 1)?.each_hit(
        &RangeBatch { numbers: vec![[number; 2]], ..RangeBatch::default() },
        true,
        &mut |_, hits| {
            places.extend(hits.iter().map(|hit| hit.place));
            Ok(std::ops::ControlFlow::Continue(()))
        },
    )?;
    let mut spans = Vec::new();
    for places in Selection::unknown(index, 1)?.with(places).files() {
        let file = index.file_of(places)?;
        for place in places {
            let span = match (place.part, place.block(), &file.blocks) {
                (_, Some(block), Some(blocks)) => blocks.span(block),
                (Some(_), None, Some(blocks)) => blocks.end()..u64::MAX,
                _ => 0..u64::MAX,
            };
            spans.push((file.path.clone(), span));
        }
    }
    Ok(spans)
}

impl Archive {
    fn new(seed: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        fs::create_dir(root.join("logs")).unwrap();
        let mut archive =
            Self { _folder: folder, root, lines: BTreeMap::new(), count: 0, rng: Rng::seed_from_u64(seed) };
        for _ in 0..4 {
            let path = archive.new_path();
            archive.append(&path, 400);
        }
        archive
    }

    fn index(&self) -> PathBuf {
        self.root.join("index")
    }

    fn new_path(&mut self) -> PathBuf {
        self.count += 1;
        let folder = self.root.join(["logs", "logs/a", "logs/a/b"][self.rng.random_range(0..3)]);
        fs::create_dir_all(&folder).unwrap();
        folder.join(format!("{}.log", self.count))
    }

    fn append(&mut self, path: &Path, count: usize) {
        let mut file = fs::File::options().create(true).append(true).open(path).unwrap();
        let start = file.metadata().unwrap().len();
        let mut text = String::new();
        for _ in 0..count {
            self.count += 1;
            self.lines.entry(path.into()).or_default().push((self.count, start + text.len() as u64));
            let opening = if start + text.len() as u64 > 0 && self.count.is_multiple_of(5) {
                "\tat"
            } else {
                "2024-03-01T10:00:00Z"
            };
            text += &format!("{opening} line {}\n", self.count);
        }
        file.write_all(text.as_bytes()).unwrap();
    }

    /// Returns whether it has changed the name of some file, or else appended to one.
    fn change(&mut self) -> bool {
        let paths: Vec<PathBuf> = self.lines.keys().cloned().collect();
        let (old, count) = (paths.choose(&mut self.rng).unwrap(), self.rng.random_range(1..40));
        match self.rng.random_range(0..8) {
            0 if paths.len() > 2 => {
                fs::remove_file(old).unwrap();
                self.lines.remove(old);
            }
            1 => {
                let new = self.new_path();
                fs::rename(old, &new).unwrap();
                let lines = self.lines.remove(old).unwrap();
                self.lines.insert(new, lines);
            }
            2 => {
                let new = self.new_path();
                self.append(&new, count);
            }
            _ => {
                self.append(old, count);
                return false;
            }
        }
        true
    }

    /// Asserts that each of some lines is in just the span that the index gives for it, and for a line that has
    /// gone it gives none. With `is_fresh`, it is not compared with the files first.
    fn assert_answers(&mut self, is_fresh: bool) {
        let mut index = Index::open(&self.index()).unwrap();
        index.verify().unwrap();
        index.compare(if is_fresh { Check::None } else { Check::All }).unwrap();
        let paths: BTreeSet<PathBuf> =
            index.file_ids().unwrap().into_iter().map(|id| index.file(id).unwrap().path).collect();
        assert!(paths.iter().eq(self.lines.keys()));
        for number in (0..30)
            .map(|_| self.rng.random_range(0..=self.count))
            .chain(self.count.saturating_sub(30)..=self.count)
        {
            let is_it = |line: &&(u64, u64)| line.0 == number;
            let truth = self.lines.iter().find_map(|(path, lines)| Some((path, lines.iter().find(is_it)?.1)));
            let spans = spans_for(&index, number).unwrap();
            let holding = spans
                .iter()
                .filter(|(path, span)| truth.is_some_and(|truth| truth.0 == path && span.contains(&truth.1)));
            assert_eq!(holding.count(), usize::from(truth.is_some()), "line {number}: {spans:?}");
            // The last entry of a block may have moved to the next, and stays in the zones of both.
            assert!(!is_fresh || spans.len() <= 2, "line {number}: {spans:?}");
        }
    }

    /// Refreshes with the first call to the disk failing, then the second, and so on until none is left to fail.
    fn refresh_through_failures(&mut self, check: Check) -> usize {
        let before = fs::read(self.index()).unwrap();
        for failing in 0.. {
            let calls = Rc::new(Cell::new(0));
            let counted = calls.clone();
            BEFORE_EACH_CALL.set(Box::new(move || counted.replace(counted.get() + 1) == failing));
            let outcome = refreshed(&self.index(), order(&self.root, check, None));
            BEFORE_EACH_CALL.set(Box::new(|| false));
            self.assert_answers(outcome.is_ok());
            if calls.get() <= failing {
                outcome.unwrap();
                return failing;
            }
            let length = Index::open(&self.index()).unwrap().size_bytes();
            assert!(outcome.is_ok() || length == before.len() as u64);
            fs::remove_file(self.index()).and_then(|()| fs::write(self.index(), &before)).unwrap();
        }
        unreachable!("a refresh makes only so many calls")
    }

    fn merge_shards(&self) {
        let shard = |index| {
            let path = self.root.join(format!("shard-{index}"));
            refreshed(&path, order(&self.root, Check::All, Some(Shard { index, count: 2 }))).unwrap();
            Index::open(&path).unwrap()
        };
        join(&[shard(1), shard(2)], &self.index(), Replacement::begin(&self.index(), VOICE).unwrap())
            .unwrap();
    }
}

#[test]
fn every_history_of_changes_refreshes_merges_and_failures_keeps_every_line() {
    let (mut most_runs, mut failures) = (0, 0);
    for seed in 0..3 {
        let mut archive = Archive::new(seed);
        refreshed(&archive.index(), order(&archive.root, Check::All, None)).unwrap();
        for step in 0..30 {
            let changes_names =
                (0..archive.rng.random_range(1..3)).fold(true, |all, _| archive.change() & all);
            archive.assert_answers(false);
            let check = if changes_names { Check::Folders } else { Check::All };
            match step % 10 {
                3 | 6 => failures += archive.refresh_through_failures(check),
                9 => archive.merge_shards(),
                _ => refreshed(&archive.index(), order(&archive.root, check, None)).unwrap(),
            }
            archive.assert_answers(true);
            most_runs = most_runs.max(Index::open(&archive.index()).unwrap().runs.len());
        }
    }
    assert!((3..8).contains(&most_runs) && failures > 50, "{most_runs} runs, {failures} failures");
}

#[test]
fn a_reader_beside_a_writer_has_all_that_was_committed_before_it_opened() {
    let mut archive = Archive::new(7);
    let (path, root) = (archive.index(), archive.root.clone());
    refreshed(&path, order(&root, Check::All, None)).unwrap();
    let log = archive.lines.keys().next().unwrap().clone();
    let (committed, is_done) = (AtomicU32::new(archive.count as u32), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let mut seen = BTreeSet::new();
            while !is_done.load(SeqCst) {
                let last = committed.load(SeqCst);
                let index = Index::open(&path).unwrap();
                index.verify().unwrap();
                assert!([2, last].iter().all(|&line| !spans_for(&index, line.into()).unwrap().is_empty()));
                seen.insert(index.size_bytes());
            }
            seen.len()
        });
        for _ in 0..40 {
            archive.append(&log, 30);
            refreshed(&path, order(&root, Check::All, None)).unwrap();
            committed.store(archive.count as u32, SeqCst);
        }
        is_done.store(true, SeqCst);
        assert!(reader.join().unwrap() > 1);
    });
}

#[test]
fn a_damaged_run_gives_an_error_or_the_right_answer() {
    let mut archive = Archive::new(8);
    let has_several_runs = (0..40).any(|step| {
        archive.change();
        refreshed(&archive.index(), order(&archive.root, Check::All, None)).unwrap();
        step > 4 && Index::open(&archive.index()).unwrap().runs.len() > 1
    });
    assert!(has_several_runs);
    let answers = |path: &Path| {
        let mut index = Index::open(path)?;
        index.compare(Check::All)?;
        (1..=archive.count)
            .rev()
            .step_by(150)
            .map(|number| spans_for(&index, number))
            .collect::<anyhow::Result<Vec<_>>>()
    };
    let (sound, right) = (fs::read(archive.index()).unwrap(), answers(&archive.index()).unwrap());
    let mut refused = 0;
    for at in (0..sound.len()).step_by(41) {
        let mut damaged = sound.clone();
        damaged[at] ^= 0x10;
        fs::remove_file(archive.index()).and_then(|()| fs::write(archive.index(), damaged)).unwrap();
        match answers(&archive.index()) {
            Ok(found) => assert_eq!(found, right, "byte {at}"),
            Err(error) => refused += usize::from(format!("{error:#}").contains("it is damaged")),
        }
    }
    assert!(refused > 50, "{refused}");
}
