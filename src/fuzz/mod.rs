//! Fuzzing of the parsers that are our own. Whatever the bytes, they are read or refused.
//!
//! [`targets`] take any bytes. With the feature `fuzzing` they are the program, which libFuzzer then
//! drives by their coverage; see `docs/fuzzing.md`. The tests run them on seeded [`mutants`].

#[cfg(test)]
mod mutants;
mod targets;

#[cfg(all(feature = "fuzzing", not(test)))]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    static TARGET: std::sync::LazyLock<targets::Target> = std::sync::LazyLock::new(|| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        pool.build_global().expect("no thread is started");
        let wanted = std::env::var("MEMENTO_FUZZ").unwrap_or_default();
        targets::ALL.into_iter().find(|(name, _)| *name == wanted).expect("MEMENTO_FUZZ names a target").1
    });
    TARGET(bytes);
});
