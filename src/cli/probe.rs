use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::files::key_type_of;
use super::options::KeyOptions;
use super::{Common, console};
use crate::keys::{EndFiles, stream_ranges};
use crate::store::Stored;

/// Ranges answered and printed at a time.
const BATCH: usize = 1 << 15;

/// Answer ranges: a line with 1 (maybe) or 0 (certainly empty) for each
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  printf '42\\n1000 1031\\n' | memento probe books.filter
  memento probe books.filter --left lows_uint64 --right highs_uint64")]
pub struct Args {
    filter: PathBuf,
    /// Text with KEY or LOW HIGH per line, split by blanks or a comma, or for strings by a tab [default: -]
    #[arg(conflicts_with = "left")]
    ranges: Option<PathBuf>,
    /// Key file of the ranges' low ends
    #[arg(long, value_name = "FILE")]
    left: Option<PathBuf>,
    /// Key file of their high ends [default: the low ends]
    #[arg(long, value_name = "FILE", requires = "left")]
    right: Option<PathBuf>,
    #[command(flatten)]
    input: KeyOptions,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        ensure!(
            common.results.is_none(),
            "probe prints answers and makes no record; leave out --results, or use `memento query --left`"
        );
        let stored = Stored::open(&self.filter)?;
        let (key_type, reading) =
            (self.input.agreeing_with(key_type_of(&stored, &self.filter)?)?, self.input.reading(common));
        ensure!(reading.sample.is_none(), "probe answers every range; leave out --sample");

        let (mut out, mut answers, mut text) = (std::io::stdout().lock(), vec![false; BATCH], Vec::new());
        let mut answer = |ranges: &[[u64; 2]]| {
            for ranges in ranges.chunks(BATCH) {
                let answers = &mut answers[..ranges.len()];
                stored.filter.may_contain_batch(ranges, answers);
                text.clear();
                if common.json {
                    answers.iter().try_for_each(|maybe| writeln!(text, "{{\"maybe\":{maybe}}}"))?;
                } else {
                    text.extend(answers.iter().flat_map(|&maybe| [b'0' + u8::from(maybe), b'\n']));
                }
                out.write_all(&text)?;
            }
            Ok(out.flush()?)
        };
        match &self.left {
            Some(left) => {
                EndFiles { left, right: self.right.as_deref() }.stream(&reading, key_type, &mut answer)
            }
            None => {
                ensure!(
                    reading.column.is_none(),
                    "--column applies to --left and --right; for a CSV file of keys, pass it as --left"
                );
                stream_ranges(&self.ranges.unwrap_or("-".into()), key_type, console::warn, answer)
            }
        }
    }
}
