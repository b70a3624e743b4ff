//! The machine that the program runs on: its name, its cores and its memory.

use std::fs::read_to_string;

use anyhow::{Result, ensure};

use crate::cpu::Cpu;
use crate::record::{Record, SCHEMA};

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The value after `name:` in a file of such lines.
fn field(path: &str, name: &str) -> Option<String> {
    let text = read_to_string(path).ok()?;
    let (_, value) = text.lines().find(|line| line.starts_with(name))?.split_once(':')?;
    Some(value.trim().into())
}

/// Linux on Arm names no model, but has the numbers of the maker and the core.
fn arm_model() -> Option<String> {
    let [maker, part] = ["CPU implementer", "CPU part"].map(|name| field("/proc/cpuinfo", name));
    Some(format!("{} (implementer {}, part {})", std::env::consts::ARCH, maker?, part?))
}

/// The chip's name on macOS.
fn brand() -> Option<String> {
    let asked = cfg!(target_os = "macos").then(|| {
        std::process::Command::new("/usr/sbin/sysctl").args(["-n", "machdep.cpu.brand_string"]).output()
    });
    Some(String::from_utf8(asked?.ok()?.stdout).ok()?.trim().to_owned()).filter(|name| !name.is_empty())
}

/// The fields that every record has.
pub fn describe() -> Record {
    let cpu = field("/proc/cpuinfo", "model name")
        .or_else(arm_model)
        .or_else(brand)
        .unwrap_or_else(|| std::env::consts::ARCH.into());
    // Virtual machines often give only the brand.
    let model = field("/proc/cpuinfo", "cpu family").zip(field("/proc/cpuinfo", "model\t"));
    Record {
        schema: Some(SCHEMA),
        cpu: Some(
            model.map_or(cpu.clone(), |(family, model)| format!("{cpu} (family {family}, model {model})")),
        ),
        cores: Some(cores() as u64),
        cpu_path: Some(Cpu::current().name().into()),
        version: Some(env!("MEMENTO_VERSION").into()),
        ..Record::default()
    }
}

/// Refuses work that cannot fit in memory and swap, before the kernel would kill it.
pub fn require_memory(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    let kilobytes = |name| field("/proc/meminfo", name)?.strip_suffix(" kB")?.parse::<f64>().ok();
    let free = kilobytes("MemAvailable")
        .map(|available| 1024.0 * (available + kilobytes("SwapFree").unwrap_or(0.0)));
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
        .map(|path| read_to_string(path).ok().and_then(|text| text.trim().parse::<f64>().ok()));
    let limit = container.into_iter().chain([free]).flatten().fold(f64::INFINITY, f64::min);
    ensure!(
        bytes <= limit,
        "{what} needs about {:.2} GB of memory, and {:.2} GB are available; {remedy}",
        bytes / 1e9,
        limit / 1e9
    );
    Ok(())
}
