//! Names the version, and compiles the WiredTiger binding if that feature is on.

use std::process::Command;

/// The commit that a release is built from, if it is built in a checkout. Other builds are spared the
/// recompilation after each commit.
fn commit() -> Option<String> {
    std::env::var("PROFILE")
        .ok()
        .filter(|profile| profile == "release" && std::fs::exists(".git").unwrap_or(false))?;
    let git = |arguments: &[&str]| {
        let output =
            Command::new("git").args(arguments).output().ok().filter(|output| output.status.success())?;
        Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
    };
    println!("cargo::rerun-if-changed={}", git(&["rev-parse", "--git-path", "logs/HEAD"])?);
    git(&["rev-parse", "--short=7", "HEAD"])
}

fn main() {
    let build = commit().map(|commit| format!("+{commit}")).unwrap_or_default();
    println!("cargo::rustc-env=MEMENTO_VERSION={}{build}", env!("CARGO_PKG_VERSION"));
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
