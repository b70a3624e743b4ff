use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

use crate::bench::duel::{Duel, Settings, Side};
use crate::bench::measuring::program;
use crate::bench::plans::plan::Plan;
use crate::cli::Common;
use crate::cli::judging::{Judging, Output};
use crate::cli::parsers::{round_count, within};
use crate::record::Log;
use crate::report::Contents;
use crate::report::gate::{Comparison, Rounds};
use crate::terminal::{note, progress};

/// Rounds between two looks at whether the verdicts are settled, and before the first.
const ROUNDS_A_LOOK: usize = 10;
const LEAST_ROUNDS: usize = 20;
/// Without a progress bar, it says how far it is so often.
const NOTE_EVERY: Duration = Duration::from_secs(15);

/// Run two memento executables in turns, and judge the new one against the old
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  memento compare ./memento-main ./memento-branch
  memento compare ./memento-main ./memento-branch plan.toml --format markdown --verdict verdict.json")]
pub struct Args {
    /// The executable to judge against
    old: PathBuf,
    /// The executable to judge
    new: PathBuf,
    /// A TOML file, or a built-in plan as for `run`
    #[arg(value_name = "PLAN", default_value = "ci")]
    plan: PathBuf,
    /// Take no more time than about this; it ends sooner once every verdict is clear
    #[arg(long, value_name = "SECONDS", default_value = "100", value_parser = within(0.001, 1e9))]
    seconds: f64,
    /// Instead: take exactly so many rounds
    #[arg(long, value_name = "N", value_parser = round_count, conflicts_with = "seconds")]
    rounds: Option<usize>,
    /// Multiply the plan's numbers of keys [default: down to at most 200k]
    #[arg(long, value_name = "FRACTION", value_parser = within(1e-9, 100.0))]
    scale: Option<f64>,
    /// Folder of the key files that the plan names
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Time allowed for one round of one experiment
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = within(0.001, 1e9))]
    timeout: f64,
    /// Where to make the scratch folder [default: the folder for temporary files]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    judging: Judging,
}

impl Args {
    pub fn run(self, common: &Common) -> Result<()> {
        let side = |name: &str, path: &Path| {
            program::find(path)
                .map(|program| Side { name: name.into(), program })
                .map_err(|cause| anyhow!("{name}: {cause}"))
        };
        let sides = [side("OLD", &self.old)?, side("NEW", &self.new)?];
        let plan = Plan::load(&self.plan)?;
        if let Some(folder) = &self.data {
            ensure!(folder.is_dir(), "--data {}: there is no such folder; check the path", folder.display());
        }
        let inputs = [&sides[0].program, &sides[1].program, &self.plan];
        let output = self.output.open(&inputs, common)?;
        let verdict = self.judging.open(&inputs, &self.output, common)?;
        let mut log = common.results.as_deref().map(Log::open).transpose()?;
        let timeout = Duration::from_secs_f64(self.timeout);
        let settings = Settings { scale: self.scale, data: self.data.clone(), timeout, seed: common.seed() };
        let mut duel =
            Duel::new(sides, &plan, &settings, &self.scratch.clone().unwrap_or_else(std::env::temp_dir))?;

        let rounds = self.take_turns(&mut duel)?;
        let ([_, records], comparison) = (duel.records(), self.judge(&duel)?);
        ensure!(
            !comparison.has_passed() || comparison.has_timed_enough(),
            "{rounds} round(s) are too few to judge the times by; raise --rounds or --seconds, or lower --scale"
        );
        log.iter_mut().try_for_each(|log| records.iter().try_for_each(|record| log.append(record)))?;
        self.output.write(output, &records, Contents::Verdict(&comparison), common)?;
        note(&format!("{rounds} rounds of each executable"));
        Judging::conclude(&comparison, verdict)
    }

    fn judge(&self, duel: &Duel) -> Result<Comparison> {
        let [old, new] = duel.records();
        let comparison = self.judging.judge(&old, &new, Rounds::Paired);
        let cause = old.iter().find_map(|record| record.note.as_deref()).unwrap_or_default();
        ensure!(!comparison.is_empty(), "plan {}: OLD has measured nothing: {cause}", self.plan.display());
        Ok(comparison)
    }

    /// Takes rounds until the verdicts are clear or the time is up, and returns their number.
    fn take_turns(&self, duel: &mut Duel) -> Result<usize> {
        let (start, mut last_note) = (Instant::now(), Instant::now());
        let bar = progress("round 1", Some(self.rounds.unwrap_or(self.seconds.ceil() as usize) as u64));
        for rounds in 1.. {
            duel.round()?;
            if rounds == 1 {
                self.judge(duel)?;
            }
            let seconds = start.elapsed().as_secs_f64();
            let is_over = match self.rounds {
                Some(wanted) => rounds == wanted,
                None if self.judging.ignores_time() => true,
                None if seconds * (rounds + 1) as f64 / rounds as f64 > self.seconds => true,
                None => {
                    rounds >= LEAST_ROUNDS && rounds % ROUNDS_A_LOOK == 0 && self.judge(duel)?.is_settled()
                }
            };
            if is_over {
                return Ok(rounds);
            }
            bar.set_position(if self.rounds.is_some() { rounds as u64 } else { seconds as u64 });
            bar.set_message(format!("round {}", rounds + 1));
            if bar.is_hidden() && last_note.elapsed() >= NOTE_EVERY {
                note(&format!("{rounds} rounds in {seconds:.0} s"));
                last_note = Instant::now();
            }
        }
        unreachable!("the rounds end by their number or by their time")
    }
}
