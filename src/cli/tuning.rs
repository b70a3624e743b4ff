//! `--tune`: from a sample of the user's ranges to flags.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::Common;
use super::filter_options::FilterOptions;
use super::key_options::KeyOptions;
use crate::bench::workloads::answers::answered;
use crate::bench::workloads::queries::Queries;
use crate::filter::{Filter, Options, Ranges, Target};
use crate::keys::{RangeFiles, RangeReading, Reading, SortedKeys, Source};
use crate::record::{Accuracy, Record, Tuning};
use crate::source::label;
use crate::terminal::note;
use crate::tune::{Freedom, choose, halves};

pub struct Tuned {
    pub options: FilterOptions,
    flags: String,
    /// The half of the sample that was not tuned on.
    unseen: Queries,
}

/// Also gives the keys at the resolution that is chosen.
pub fn tune(
    sample: &Path,
    corpus: SortedKeys,
    given: &FilterOptions,
    input: &KeyOptions,
    common: &Common,
) -> Result<(SortedKeys, Tuned)> {
    let general = given.options(&corpus.space, None, common)?.0;
    ensure!(
        matches!(general.target, Target::BitsPerKey(_)),
        "--tune divides a budget; give --bits-per-key instead of --fpr"
    );
    ensure!(corpus.len() > 0, "--tune needs keys to tune for; name a file with keys");
    // The flags that pick columns and formats are the key files'.
    let reading = input.reading(common)?;
    let reading = Reading {
        source: Source {
            format: None,
            column: None,
            delimiter: None,
            quote: None,
            escape: None,
            header: None,
            pattern: None,
            ..reading.source.clone()
        },
        ..reading
    };
    let ranges = RangeReading { reading: &reading, space: &corpus.space, prefixes: false, with_lines: false }
        .load(RangeFiles::Both(sample))?;
    let [seen, unseen] = halves(ranges);
    let freedom =
        Freedom { resolution: input.resolution.is_none(), outline_bits: given.outline_bits.is_none() };
    if general.is_static && fits_exactly(&corpus, general, common)? {
        let unseen = answered(&corpus, unseen);
        return Ok((corpus, Tuned { options: given.clone(), flags: "--static".into(), unseen }));
    }
    let choice = choose(&corpus, &corpus.alike(seen), general, freedom);
    let choice = choice.with_context(|| {
        format!(
            "range file {}: too few of its ranges are empty to tune on; give some thousands",
            label(sample)
        )
    })?;

    let max_range = given.max_range.clone().unwrap_or(choice.space.show_bins(choice.bins));
    let resolution =
        choice.space.show_resolution().map(|width| format!(" --resolution {width}")).unwrap_or_default();
    let flags = format!("--max-range {max_range}{resolution} --outline-bits {}", choice.outline_bits);
    let mut options = given.clone();
    (options.max_range, options.outline_bits) = (Some(max_range), Some(choice.outline_bits));
    let corpus = corpus.in_space(choice.space);
    let unseen = answered(&corpus, unseen);
    Ok((corpus, Tuned { options, flags, unseen }))
}

/// Whether a static filter of the keys is an exact set, which no other flags could better.
fn fits_exactly(corpus: &SortedKeys, options: Options, common: &Common) -> Result<bool> {
    let options = Options { share_head: corpus.greatest_of_one_head().is_some(), ..options };
    Ok(Filter::would_be_exact(&options, &corpus.all(false).images, common.update_threads())?)
}

impl Tuned {
    /// Says what was chosen, and how the filter that has been built so does on the unseen ranges.
    pub fn judge(&self, filter: &Filter) -> Record {
        let mut answers = vec![false; self.unseen.ranges.len()];
        filter.may_contain_batch(
            Ranges { images: &self.unseen.ranges, bytes: &self.unseen.ends.pairs() },
            &mut answers,
        );
        let independent = self.unseen.independent(answers.len());
        let accuracy = Accuracy::of(answers.into_iter(), &self.unseen.holds_key, independent);
        let record = Record::from(accuracy).with(Tuning { tuned_flags: Some(self.flags.clone()) });
        let expected = match (record.fpr, record.fpr_high, record.empty_queries) {
            _ if filter.is_exact() => "the keys fit as an exact set, so there is nothing to choose".into(),
            (Some(fpr), Some(high), Some(count)) => format!(
                "expect an FPR of {fpr:.1e} (at most {high:.1e}), as on {count} empty ranges that were not tuned on"
            ),
            _ => "no empty range was left to judge them by".into(),
        };
        note(&format!("tuned: {}; {expected}", self.flags));
        record
    }
}
