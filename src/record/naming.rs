//! What a record is a measurement of, and where it was made.

use super::Record;

/// The names of the data sets that plans generate. Their number of keys is a setting, and that of a file is not.
const GENERATED: [&str; 3] = ["uniform", "normal", "aligned"];

/// The processor, its cores and the code path.
pub type Machine = (Option<String>, Option<u64>, Option<String>);

impl Record {
    pub fn machine(&self) -> Machine {
        (self.cpu.clone(), self.cores, self.cpu_path.clone())
    }

    pub fn machine_name(&self) -> String {
        let parts = [
            self.cpu.clone(),
            self.cores.map(|cores| format!("{cores} cores")),
            self.cpu_path.as_ref().map(|path| format!("{path} code path")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// The benchmark's name: all that was asked for, apart from the seed and from how long it was measured.
    pub fn benchmark(&self) -> String {
        format!("{} {}", self.family(), self.asked()).trim_end().into()
    }

    /// The end of that name, which tells the benchmarks of a family apart.
    pub fn asked(&self) -> String {
        // Without `flags`, only the number of keys tells the samples of a file apart.
        let keys = self.keys.filter(|_| !self.is_generated()).map(|keys| format!("keys={keys}"));
        format!("{} {}", self.variant(), self.flags.clone().or(keys).unwrap_or_default()).trim().into()
    }

    /// The start of that name, which every release's records of the benchmark agree in.
    pub fn family(&self) -> String {
        self.name_with(self.keys.filter(|_| self.is_generated()))
    }

    /// What else was asked for, as far as every release has recorded it.
    pub fn variant(&self) -> String {
        let asked = [
            self.target_fpr.map(|fpr| format!("fpr={fpr:e}")),
            self.capacity.map(|keys| format!("capacity={keys}")),
        ];
        asked.into_iter().flatten().filter(|_| self.job.is_none()).collect::<Vec<_>>().join(" ")
    }

    /// The name under which trackers keep the benchmark's history, which therefore cannot change.
    pub fn tracked_name(&self) -> String {
        self.name_with(self.keys)
    }

    fn is_generated(&self) -> bool {
        self.job.is_some() && self.dataset.as_deref().is_some_and(|name| GENERATED.contains(&name))
    }

    fn name_with(&self, keys: Option<u64>) -> String {
        let mut parts = vec![
            self.experiment.clone(),
            Some(self.series()),
            self.engine.clone(),
            self.dataset.clone(),
            self.workload.clone(),
        ];
        let swept_width = self.memento_bits.filter(|_| self.axis.as_deref() == Some("memento_bits"));
        let numbers = [
            ("keys", keys.map(|keys| keys as f64)),
            ("range_min", self.range_min.map(|range| range as f64)),
            ("range", self.range.map(|range| range as f64)),
            ("correlation", self.correlation),
            ("budget", self.budget_bits_per_key),
            ("memento_bits", swept_width.map(f64::from)),
            (
                "threads",
                self.threads
                    .filter(|_| {
                        self.workload.is_some() || self.build_ns_per_key.is_some() || self.job.is_some()
                    })
                    .map(|threads| threads as f64),
            ),
            ("stage", self.stage.map(f64::from)),
            ("empty_percent", self.empty_percent),
        ];
        parts.extend(numbers.map(|(name, value)| Some(format!("{name}={}", value?))));
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    /// The filter's name in reports, with what tells it from others of that name.
    pub fn series(&self) -> String {
        let is_beside = |&bits: &f64| self.budget_bits_per_key.is_none_or(|budget| bits < budget);
        let traits = [
            self.outline_bits_per_key.filter(is_beside).map(|bits| format!("outline {bits}")),
            self.growth.filter(|&growth| growth != 2.0).map(|growth| format!("growth {growth}")),
            self.target_fpr.filter(|_| self.job.is_some()).map(|fpr| format!("FPR {fpr:e}")),
            self.resolution
                .as_ref()
                .filter(|_| self.job.is_some())
                .map(|width| format!("resolution {}", width.to_string().trim_matches('"'))),
            (self.external == Some(true)).then(|| "external".into()),
        ];
        let name = self.filter.as_deref().unwrap_or("unnamed");
        let traits = traits.into_iter().flatten().collect::<Vec<_>>();
        if traits.is_empty() { name.into() } else { format!("{name} ({})", traits.join(", ")) }
    }
}
