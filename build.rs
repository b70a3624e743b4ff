//! Compiles the WiredTiger binding, if that feature is on.

fn main() {
    const BINDING: &str = "src/bench/experiments/btree/wiredtiger.c";
    println!("cargo::rerun-if-changed={BINDING}");
    #[cfg(feature = "wiredtiger")]
    {
        if let Err(error) = cc::Build::new().file(BINDING).try_compile("memento_wiredtiger") {
            println!(
                "cargo::error=the wiredtiger feature needs its library (on Debian: libwiredtiger-dev): {error}"
            );
        }
        println!("cargo::rustc-link-lib=wiredtiger");
    }
}
