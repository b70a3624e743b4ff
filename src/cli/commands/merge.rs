use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::files::{identity, open, replacement};
use crate::cli::key_options::key_info;
use crate::cli::update::{refuse_static, warn_past_target};
use crate::cli::words::Subject;
use crate::cli::{Common, Console};
use crate::index::{Index, join};
use crate::source::paths::absolute;
use crate::store::Replacement;
use crate::summary;
use crate::terminal::progress;

/// Join filters that were built with the same options and the same --capacity, or the shards of an index
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  memento build east_uint64 --capacity 200M -o east.filter
  memento build west_uint64 --capacity 200M -o west.filter
  memento merge east.filter west.filter -o all.filter
  memento merge shard-*.index -o orders.index")]
pub struct Args {
    /// Filter files, or index files
    #[arg(required = true, value_name = "FILTER")]
    filters: Vec<PathBuf>,
    /// File to write, which may be one of the inputs
    #[arg(long, short, value_name = "FILTER")]
    output: PathBuf,
}

impl Args {
    fn join_indexes(&self, output: Replacement, mut console: Console) -> Result<()> {
        let checked = |path: &PathBuf| Index::open(path).and_then(|index| index.verify().map(|()| index));
        let parts: Vec<Index> = self.filters.iter().map(checked).collect::<Result<_>>()?;
        if let Some(target) = identity(&self.output).filter(|_| !Index::is_at(&self.output)) {
            for part in &parts {
                ensure!(
                    !part.covers(&self.output.canonicalize()?, target.1)?,
                    "output {}: it is one of the files that {} covers, and would be overwritten; name another",
                    self.output.display(),
                    part.path.display()
                );
            }
        }
        let path = self.output.canonicalize().or_else(|_| absolute(&self.output))?;
        join(&parts, &path, output)?;
        let joined = Index::open(&path)?;
        console.subject = Some(Subject::of_index(&self.output, &joined, false)?);
        console.finish_committed(summary::of_index(&joined)?);
        Ok(())
    }

    pub fn run(self, common: &Common) -> Result<()> {
        let mut console = Console::new(common, "merge")?;
        let mut output = replacement(&self.output, &[""; 0], common)?;
        if self
            .filters
            .iter()
            .any(|input| identity(input).is_some_and(|own| Some(own) == identity(&self.output)))
        {
            output.locked_file();
        }
        console.bar = progress("merging", None);
        if Index::is_at(&self.filters[0]) {
            return self.join_indexes(output, console);
        }
        let whole = |path: &PathBuf| {
            let (reader, space) = open(path)?;
            refuse_static(reader.filter(), path)?;
            anyhow::Ok((reader.into_stored(common.update_threads())?, space))
        };
        let (mut merged, mut space) = whole(&self.filters[0])?;
        let open = |path: &PathBuf| {
            let ((other, theirs), pair) =
                (whole(path)?, format!("cannot merge {} and {}", self.filters[0].display(), path.display()));
            space = space.merged(&theirs).with_context(|| {
                format!("{pair}: the filters differ in key type: {space} against {theirs}; build each with the same --key-type, --key-bytes and --resolution")
            })?;
            merged.filter.check_mergeable(&other.filter).context(pair)?;
            Ok(other)
        };
        let others = self.filters[1..].iter().map(open).collect::<Result<Vec<_>>>()?;
        let filters: Vec<_> = others.iter().map(|other| &other.filter).collect();
        merged
            .filter
            .merge(&filters)
            .with_context(|| format!("cannot merge into {}", self.output.display()))?;
        merged.keys.digest =
            others.iter().fold(merged.keys.digest, |sum, other| sum.wrapping_add(other.keys.digest));
        merged.keys = key_info(&space, merged.keys.range, merged.keys.digest);
        let file = merged.save(output)?;
        warn_past_target(&merged.filter);
        console.subject = Some(Subject::of(&self.output, &space));
        console.finish_committed(summary::of_file(&merged.filter, &merged.keys, &space, file));
        Ok(())
    }
}
