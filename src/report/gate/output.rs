//! A comparison as tables, as sentences and as JSON.

use serde_json::json;

use super::{Comparison, Rounds, Row, Verdict};
use crate::record::{Measure, group_by};
use crate::report::Grid;
use crate::report::columns::shown;
use crate::report::section::Section;

fn percent(share: f64) -> String {
    if share >= 9.0 { format!("{:.0}×", share + 1.0) } else { format!("{:+.1}%", 100.0 * share) }
}

impl Row {
    fn heading(&self) -> &'static str {
        self.measure.map_or("status", |measure| measure.heading)
    }

    fn values(&self) -> [Option<String>; 2] {
        [self.before, self.after].map(|value| Some(shown(self.measure?, value?)))
    }
}

impl Comparison {
    /// A sentence for each regression. A benchmark that is missing has one for all its measures.
    pub fn regressions(&self) -> Vec<String> {
        let is_gone = |name: &str| self.rows.iter().all(|row| row.benchmark != name || row.after.is_none());
        let sentence = |row: &Row| {
            let [before, after] = row.values();
            let judged =
                row.judged_change.map(|change| format!(" ({} {})", percent(change), self.judged_as()));
            match row.measure {
                _ if row.verdict == Verdict::Missing && is_gone(&row.benchmark) => {
                    "benchmark was measured and is missing".into()
                }
                None => "status was measured and is failed".into(),
                Some(_) => format!(
                    "{} ({}) was {} and is {}{}",
                    row.heading(),
                    row.field(),
                    before.unwrap_or("not measured".into()),
                    after.unwrap_or("missing".into()),
                    judged.unwrap_or_default()
                ),
            }
        };
        let mut sentences: Vec<String> =
            self.failures().map(|row| format!("{}: {}", row.benchmark, sentence(row))).collect();
        sentences.dedup();
        sentences
    }

    fn judged_as(&self) -> &'static str {
        if self.rounds == Rounds::Paired { "round by round" } else { "over the reference" }
    }

    /// All of it in a sentence.
    pub fn summary(&self) -> String {
        let mut parts =
            vec![format!("{} regression(s) in {} benchmark(s)", self.regressions().len(), self.benchmarks)];
        let counts = ["better", "same", "new", "unjudged"].map(|name| {
            let count = self.rows.iter().filter(|row| row.verdict.name() == name).count();
            (count > 0).then(|| format!("{count} {name}"))
        });
        parts.extend(
            Some(counts.into_iter().flatten().collect::<Vec<_>>().join(", "))
                .filter(|counts| !counts.is_empty()),
        );
        parts
            .extend(self.mean_change(None).map(|(change, count)| {
                format!("the geometric mean of {count} times is {}", percent(change))
            }));
        let cause = |row: &&Row| row.verdict.cause().unwrap_or_default();
        let causes = group_by(self.unjudged_times(), cause);
        parts.extend(
            causes.into_iter().map(|(cause, rows)| format!("{} time(s) not judged: {cause}", rows.len())),
        );
        parts.join("; ")
    }

    fn grid<'a>(&self, caption: &str, rows: impl Iterator<Item = &'a Row>) -> Option<Grid> {
        let cells = |row: &Row| {
            let [before, after] = row.values();
            vec![
                Some(row.benchmark.clone()),
                Some(row.heading().into()),
                before,
                after,
                row.change().map(percent),
                row.judged_change.map(percent),
                row.noise.map(|noise| format!("±{:.1}%", 100.0 * noise)),
                Some(row.verdict.name().into()),
                row.verdict.cause().map(String::from),
            ]
        };
        let columns = [
            ("benchmark", false),
            ("measure", false),
            ("before", true),
            ("after", true),
            ("change", true),
            (self.judged_as(), true),
            ("noise", true),
            ("verdict", false),
            ("cause", false),
        ];
        Some(Grid::of_filled_columns(caption, &columns, rows.map(cells).collect()))
            .filter(|grid| !grid.rows.is_empty())
    }

    fn means(&self) -> Option<Grid> {
        let row = |measure: &Measure| {
            let (change, count) = self.mean_change(Some(measure.field))?;
            Some(vec![Some(measure.heading.into()), Some(percent(change)), Some(count.to_string())])
        };
        let columns = [("measure", false), (self.judged_as(), true), ("benchmarks", true)];
        let grid = Grid::of_filled_columns(
            "Geometric means of the times",
            &columns,
            Measure::judged().filter_map(row).collect(),
        );
        Some(grid).filter(|grid| !grid.rows.is_empty())
    }

    pub(in crate::report) fn section(&self) -> Section {
        let tables = [
            self.grid("Regressions", self.failures()),
            self.means(),
            self.grid("Every measure", self.rows.iter()),
        ];
        Section {
            name: "verdict".into(),
            title: "Against the baseline".into(),
            settings: self.summary(),
            tables: tables.into_iter().flatten().collect(),
            ..Section::default()
        }
    }

    pub fn to_json(&self) -> String {
        let row = |row: &Row| {
            json!({
                "benchmark": row.benchmark,
                "measure": row.field(),
                "before": row.before,
                "after": row.after,
                "change": row.change(),
                "verdict": row.verdict.name(),
                "judged_change": row.judged_change,
                "noise": row.noise,
                "cause": row.verdict.cause(),
            })
        };
        let verdict = json!({
            "passed": self.has_passed(),
            "mean_time_change": self.mean_change(None).map(|(change, _)| change),
            "rows": self.rows.iter().map(row).collect::<Vec<_>>(),
        });
        format!("{verdict:#}\n")
    }
}
