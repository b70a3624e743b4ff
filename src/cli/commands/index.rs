use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;

use crate::cli::files::replacement;
use crate::cli::key_options::KeyOptions;
use crate::cli::parsers::{shard, within};
use crate::cli::words::Subject;
use crate::cli::{Common, Console, indexing};
use crate::index::{
    Damaged, FieldFlag, Index, KeyFlags, LEAST_BITS, Order, Progress, READER, Refreshed, Root, Settings,
    Shard, WordSettings, drop_fields, refresh,
};
use crate::record::Indexing;
use crate::source::paths::absolute;
use crate::source::{Check, refuse_url};
use crate::store::Replacement;
use crate::summary;
use crate::terminal::{note, progress, warn};
use crate::units::{MAX_BITS_PER_KEY, count};

/// A refresh checks all of an index of up to this size. Of a larger one it checks only what it reads.
const CHECKED_BYTES: u64 = 8_000_000;

/// Index tables and logs by some fields, so that `locate` can find a range in them
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento index lake/ --field order_id --field customer --field placed:time -o lake.index
  memento index /var/log/app --logs --field 'order:u64=order=(\\d+)' -o app.index
  memento index /var/log/app --logs --words -o app.index
  memento index -o lake.index

Run again, it reads only what is new or has changed. Without PATH, or without flags, it keeps
what the index has recorded, and --field then adds a field.")]
pub struct Args {
    /// Files and folders. Of folders, names that start with . or _ are left out [default: those recorded]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Index file to write or refresh
    #[arg(long, short, value_name = "INDEX")]
    output: PathBuf,
    /// A column, or with =REGEX the matches in a line. TYPE is a --key-type. Can be given several times
    #[arg(long, value_name = "NAME[:TYPE][=REGEX]")]
    field: Vec<FieldFlag>,
    /// The files are logs that grow at their ends. Gives the fields time, ip and uuid
    #[arg(long)]
    logs: bool,
    /// Also index every word of the text, so that `locate --text` reads only the blocks that may hold a phrase
    #[arg(long)]
    words: bool,
    /// About the size for each distinct word of a block [default: 13]
    #[arg(long, value_name = "B", value_parser = within(LEAST_BITS, MAX_BITS_PER_KEY))]
    bits_per_word: Option<f64>,
    /// Remove a field, or the words, from the index, and read no file; can be given several times
    #[arg(long, value_name = "NAME", conflicts_with_all = ["paths", "files_from", "field", "logs", "words"])]
    drop_field: Vec<String>,
    /// First check all of the index, and if it is damaged read all files again [default: only an index of up to 8 MB]
    #[arg(long)]
    verify: bool,
    /// The zone of times that state none, in the logs and in questions: an offset or an IANA name [default: as written]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// Instead of PATH, just these files: a path to a line or ended by NUL; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "paths")]
    files_from: Option<PathBuf>,
    /// Leave out files and folders whose name, or the end of whose path, matches; can be given several times
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Only files whose name, or the end of whose path, matches; can be given several times
    #[arg(long, value_name = "GLOB")]
    glob: Vec<String>,
    /// Only every Nth file, by a hash of its path; I counts from 1 or from 0. `merge` joins the shards
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Go on past a line or a file that cannot be read; `locate` then always lists such a file
    #[arg(long)]
    skip_unreadable: bool,
    /// How a changed file is noticed
    #[arg(long, value_name = "HOW", default_value = "all")]
    check: Check,
    /// About the size for each distinct key of a zone; exact zones take less [default: 20]
    #[arg(long, value_name = "B", value_parser = within(LEAST_BITS, MAX_BITS_PER_KEY))]
    bits_per_key: Option<f64>,
    /// Instead: a zone is listed in vain for at most this share of the ranges of length --max-range
    #[arg(long, value_name = "E", conflicts_with = "bits_per_key", value_parser = within(1e-18, 1.0))]
    fpr: Option<f64>,
    /// Longest range expected, in the keys' own units; longer ones stay correct [default: 32 bins]
    #[arg(long, value_name = "R")]
    max_range: Option<String>,
    /// About the text in one zone of a large file [default: 2^20 bytes for logs, else 2^22]
    #[arg(long, value_name = "BYTES", value_parser = block_size)]
    block_size: Option<u64>,
    #[command(flatten)]
    input: KeyOptions,
}

fn block_size(text: &str) -> Result<u64, String> {
    Some(count(text)?).filter(|bytes| (1000..=1 << 26).contains(bytes)).ok_or("give 1k to 2^26 bytes".into())
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "index")?;
        console.is_silent = common.quiet;
        refuse_url(&self.output).with_context(|| format!("output {}", self.output.display()))?;
        let paths = self.named_paths()?;
        let mut output = replacement(
            &self.output,
            &self.files_from.iter().chain(paths.iter().flatten()).collect::<Vec<_>>(),
            common,
        )?;
        ensure!(
            self.input.reading(common)?.sample.is_none(),
            "an index of a sample would miss files; leave out --sample"
        );
        let old = self.existing(&mut output)?;
        let path = self.output.canonicalize().or_else(|_| absolute(&self.output))?;
        let mut done = Refreshed::default();
        match old.as_ref().filter(|_| !self.drop_field.is_empty()) {
            Some(old) => drop_fields(old, &self.drop_field, output)?,
            None => {
                console.bar = progress("reading files", Some(1));
                done = self.refresh(old, paths, (&path, output), common, &console.bar)?;
            }
        }

        let index = Index::open(&path)?;
        let settings = index.settings();
        indexing::report(&done, settings, &std::env::current_dir().unwrap_or("/".into()));
        if index.settled_spaces().iter().all(Option::is_none) && settings.shard.is_none() {
            warn("no file has a key yet; check the paths, --glob and the patterns");
        }
        // The summary takes a look at every zone.
        if common.quiet && !common.json && common.results.is_none() {
            return Ok(());
        }
        let notes = done.notes();
        let skips_rows = settings.skip_nulls || settings.keys.source.pattern.is_some() || notes.skipped > 0;
        let result = Indexing {
            files_read: done.files_read(),
            bytes_read: done.bytes_read,
            threads: common.update_threads() as u64,
            keys_skipped: skips_rows.then_some(notes.skipped),
            keys_cut: index.spaces().iter().any(|space| space.key_bytes > 0).then_some(notes.cut),
        };
        console.subject = Some(Subject::of_index(&self.output, &index, false)?);
        console.finish_committed(summary::of_index(&index)?.with(result));
        Ok(())
    }

    fn refresh(
        &self,
        mut old: Option<Index>,
        paths: Option<Vec<PathBuf>>,
        (path, output): (&Path, Replacement),
        common: &Common,
        bar: &ProgressBar,
    ) -> Result<Refreshed> {
        let old_roots = old.as_ref().map(Index::roots).transpose();
        let old_roots =
            old_roots.or_else(|error| if paths.is_some() { Ok(Some(Vec::new())) } else { Err(error) })?;
        let recorded = old.as_ref().map(Index::settings).zip(old_roots.as_deref());
        let order = self.order(paths, recorded, common)?;
        if let Some((old, _)) = recorded.filter(|(old, _)| !order.settings.keeps_zones_of(old)) {
            note(&format!(
                "{} {}, so all files are read again",
                self.output.display(),
                difference(old, &order.settings)
            ));
        }
        let checked = old.as_ref().filter(|old| self.verify || old.size_bytes() <= CHECKED_BYTES);
        if let Some(Err(error)) = checked.map(Index::check_all) {
            warn(&format!("{error:#}; all files are read again"));
            old = None;
        }
        match refresh(old, order.clone(), (path, output), bar) {
            Err(error) if error.is::<Damaged>() => {
                warn(&format!("{error:#}; all files are read again"));
                refresh(None, order, (path, replacement(&self.output, &self.paths, common)?), bar)
            }
            outcome => outcome,
        }
    }

    fn names_files(&self) -> bool {
        !self.paths.is_empty() || self.files_from.is_some()
    }

    /// The files and folders that the command names, if it names any.
    fn named_paths(&self) -> Result<Option<Vec<PathBuf>>> {
        let Some(list) = &self.files_from else {
            return Ok(Some(self.paths.clone()).filter(|paths| !paths.is_empty()));
        };
        let mut text = Vec::new();
        let read = if list == "-" {
            std::io::stdin().read_to_end(&mut text)
        } else {
            std::fs::File::open(list).and_then(|mut file| file.read_to_end(&mut text))
        };
        read.with_context(|| {
            format!("--files-from {}: cannot read it; check the path and its permissions", list.display())
        })?;
        let end = if text.contains(&0) { 0 } else { b'\n' };
        let lines = text
            .split(|&byte| byte == end)
            .map(|line| line.strip_suffix(b"\r").filter(|_| end != 0).unwrap_or(line));
        // Tables list their local files as `file:///path` or `file:/path`.
        let local = |line: &[u8]| {
            let path = line
                .strip_prefix(b"file://")
                .or(line.strip_prefix(b"file:"))
                .filter(|path| path.starts_with(b"/"));
            PathBuf::from(OsStr::from_bytes(path.unwrap_or(line)))
        };
        let paths: Vec<PathBuf> = lines.filter(|line| !line.is_empty()).map(local).collect();
        if let Some(folder) = paths.iter().find(|path| path.is_dir()) {
            bail!(
                "--files-from {}: {} is a folder; list the files in it, or name it as PATH",
                list.display(),
                folder.display()
            );
        }
        Ok(Some(paths))
    }

    /// The index that is there, unless there is none, or it is damaged and can be made again from the arguments.
    fn existing(&self, output: &mut Replacement) -> Result<Option<Index>> {
        let name = self.output.display();
        if std::fs::metadata(&self.output).map_or(true, |file| file.len() == 0) {
            ensure!(
                self.names_files(),
                "index file {name}: there is none to refresh; name the files and folders to index"
            );
            return Ok(None);
        }
        ensure!(
            Index::is_at(&self.output),
            "output {name}: it is no index, and would be overwritten; remove it, or name another"
        );
        match Index::of_file(
            output
                .locked_file()
                .with_context(|| format!("index file {name}: cannot open it; check its permissions"))?,
            &self.output,
        ) {
            Err(error) if self.names_files() => warn(&format!("{error:#}; all files are read again")),
            outcome => return outcome.map(Some),
        }
        Ok(None)
    }

    /// A command with paths and flags says all. Any other changes only what it names of the recorded settings.
    fn order(
        &self,
        paths: Option<Vec<PathBuf>>,
        recorded: Option<(&Settings, &[Root])>,
        common: &Common,
    ) -> Result<Order> {
        let mut keys: KeyFlags = self.input.flags();
        let time_formats = std::mem::take(&mut keys.source.time_format);
        let is_complete =
            paths.is_some() && (keys != KeyFlags::default() || self.logs || !self.field.is_empty());
        let recorded = recorded.filter(|_| !is_complete);
        let fresh = Settings { seed: common.seed(), ..Settings::default() };
        let (old, old_roots) = recorded.unwrap_or((&fresh, &[]));
        let is_sized = self.bits_per_key.is_some() || self.fpr.is_some();
        let shard = self.shard.map(|(index, count)| Shard { index: index as u64, count: count as u64 });
        let mut fields = old.fields.clone();
        for field in &self.field {
            match fields.iter_mut().take(old.fields.len()).find(|known| known.name == field.name) {
                Some(known) => *known = field.clone(),
                None => fields.push(field.clone()),
            }
        }
        let mut settings = Settings {
            keys: keys.or(&old.keys),
            skip_nulls: self.input.skip_nulls || old.skip_nulls,
            skip_unreadable: self.skip_unreadable || old.skip_unreadable,
            bits_per_key: if is_sized { self.bits_per_key } else { old.bits_per_key },
            fpr: if is_sized { self.fpr } else { old.fpr },
            max_range: self.max_range.clone().or(old.max_range.clone()),
            shard: shard.or(old.shard.filter(|_| paths.is_none())),
            seed: common.seed.unwrap_or(old.seed),
            logs: self.logs || old.logs,
            time_formats: if time_formats.is_empty() { old.time_formats.clone() } else { time_formats },
            dropped: old.dropped.iter().filter(|_| !self.logs).cloned().collect(),
            words: match (self.bits_per_word.or(old.words.map(|words| words.bits_per_word)), self.words) {
                (None, false) => None,
                (bits, _) => Some(WordSettings::new(bits.unwrap_or(WordSettings::USUAL_BITS))),
            },
            time_zone: self.time_zone.clone().or(old.time_zone.clone()),
            block_size: self.block_size.or(old.block_size),
            excludes: old
                .excludes
                .iter()
                .chain(self.exclude.iter().filter(|glob| !old.excludes.contains(glob)))
                .cloned()
                .collect(),
            is_listed: if paths.is_some() { self.files_from.is_some() } else { old.is_listed },
            reader: READER,
            fields,
            ..Settings::default()
        };
        settings.keeps_bare_key = recorded.is_some() && old.has_key() && !settings.has_key();
        settings.give_way_to_field();
        let mut roots = match &paths {
            None => old_roots.to_vec(),
            Some(paths) => paths.iter().map(|path| root(path)).collect::<Result<_>>()?,
        };
        for root in &mut roots {
            let recorded = || old_roots.iter().find(|old| old.path == root.path).map(|old| old.globs.clone());
            if !self.glob.is_empty() {
                root.globs = self.glob.clone();
            } else if root.is_folder && paths.is_some() {
                root.globs = recorded().unwrap_or_default();
            }
        }
        Ok(Order { settings, roots, check: self.check })
    }
}

/// Why the zones that were made with the `old` settings cannot be kept.
fn difference(old: &Settings, new: &Settings) -> String {
    let names = |settings: &Settings| {
        settings
            .definitions()
            .unwrap_or_default()
            .into_iter()
            .map(|definition| definition.field.name)
            .collect::<Vec<_>>()
    };
    let kept = names(new);
    match names(old).into_iter().find(|name| !kept.contains(name)) {
        Some(lost) => format!(
            "had the field `{lost}`, which this command does not name (without PATH, --field adds one)"
        ),
        None if Settings { reader: new.reader, ..old.clone() }.keeps_zones_of(new) => {
            "was written by an earlier release, which misread some kinds of files".into()
        }
        None if kept.len() > old.field_count() => "gets another field".into(),
        None => "was made with other flags".into(),
    }
}

fn root(path: &Path) -> Result<Root> {
    if path == "-" {
        bail!("standard input cannot be indexed, because `locate` could not name it; name files or folders");
    }
    refuse_url(path).with_context(|| path.display().to_string())?;
    let metadata = std::fs::metadata(path)
        .with_context(|| format!("{}: cannot open it; check the path and its permissions", path.display()))?;
    Ok(Root { path: absolute(path)?, is_folder: metadata.is_dir(), globs: Vec::new() })
}

impl Progress for ProgressBar {
    fn begin(&self, bytes: u64) {
        self.set_length(bytes);
    }

    fn advance(&self, bytes: u64) {
        self.inc(bytes);
    }

    fn notifier(&self) -> fn(&str) {
        warn
    }
}
