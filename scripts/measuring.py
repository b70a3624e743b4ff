"""What the comparison scripts share: contestants that take turns, and records of their times."""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Work = Callable[[], object]


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the data is made, and kept for the next run")
    parser.add_argument("--memento", default="memento", help="the binary to measure")
    parser.add_argument("--results", type=Path, help="append a record for each figure to this file")
    parser.add_argument("--rounds", type=int, default=5)
    return parser


def run(*command: object) -> bytes:
    """The output of a command that has to succeed."""
    return subprocess.run([str(word) for word in command], check=True, stdout=subprocess.PIPE).stdout


def silently(*command: object) -> Work:
    """Running a command whose output is thrown away."""
    return lambda: subprocess.run([str(word) for word in command], check=True, stdout=subprocess.DEVNULL)


def drained(*command: object) -> Work:
    """The same through a pipe, because some programs skip their work for an output that is /dev/null."""

    def work() -> None:
        with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, bufsize=0) as process:
            assert process.stdout
            while process.stdout.read(1 << 16):
                pass
        assert process.returncode == 0, command

    return work


def measured(*command: object, keeps_output: bool = True) -> tuple[bytes, dict[str, float]]:
    """The output of a command, and the fields of a record for its time and its peak memory."""
    # A process inherits its parent's peak, so a small one stands between.
    between = (
        "import resource as r, subprocess as s, sys, time; t = time.perf_counter(); "
        f"s.run(sys.argv[1:], check=True, stdout={None if keeps_output else subprocess.DEVNULL}); "
        "print(time.perf_counter() - t, r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output, _, usage = run(sys.executable, "-S", "-c", between, *command).rstrip().rpartition(b"\n")
    return output, {"seconds": float(usage.split()[0]), "memory_bytes": 1024 * int(usage.split()[1])}


def take_turns(rounds: int, works: dict[str, Work], before: Work = lambda: None) -> dict[str, list[float]]:
    """Each work's seconds, round by round, after one round that warms the cache."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds + 1):
        before()
        for name, work in works.items():
            start = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - start)
    return {name: seconds[1:] for name, seconds in times.items()}


def ratio(above: list[float], below: list[float]) -> dict[str, float]:
    """The fields of a record for one contestant's times over another's, round by round."""
    each = [a / b for a, b in zip(above, below, strict=True)]
    return {"time_ratio": statistics.median(each), "time_ratio_low": min(each), "time_ratio_high": max(each)}


class Reporter:
    """Prints each figure, and appends it to a results file with the machine that `memento` reports."""

    def __init__(self, experiment: str, options: argparse.Namespace) -> None:
        keys = options.folder / "one-key.txt"
        keys.write_text("1\n")
        own = json.loads(run(options.memento, "build", keys, "-o", options.folder / "one-key.filter", "--json"))
        self.common = {"schema": 1, "experiment": experiment, "rounds": options.rounds}
        self.common |= {field: own[field] for field in ["cpu", "cores", "cpu_path", "version"]}
        self.results: Path | None = options.results

    def report(self, workload: str, **figures: Any) -> None:
        figures = {
            name: float(f"{value:.4g}") if isinstance(value, float) else value for name, value in figures.items()
        }
        print(f"{workload}: " + ", ".join(f"{name} {value}" for name, value in figures.items()), flush=True)
        if self.results:
            with self.results.open("a") as out:
                print(json.dumps(self.common | {"workload": workload} | figures), file=out)
