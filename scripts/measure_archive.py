#!/usr/bin/env python3
"""Measures what an index costs as it is refreshed again and again, and as its files grow in number.

One log gets 9 kB more before each of 500 refreshes. Archives of 2,000, 20,000 and 200,000 small logs, 500 to a
folder, are asked for one line and for all. All figures are those of whole processes, with a warm cache.
Needs GNU find and 4 GB of disk.
"""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path
from statistics import median

from compare_logs import RARE_UUID, line
from measuring import Reporter, Work, arguments, drained, measured, ratio, run, silently, take_turns

LOG_LINES, REFRESHES, APPENDED_BYTES = 9_900_000, 500, 9000
FOLDER_FILES, FILE_LINES = 500, 5


def address(rng: random.Random) -> str:
    return ".".join(str(rng.randrange(1, 200)) for _ in range(4))


def write_small_log(path: Path, rng: random.Random, has_rare_id: bool = False) -> None:
    """Its lines are spread over one hour, which all such logs share."""
    times = sorted(rng.randrange(36_000_000, 39_600_000) for _ in range(FILE_LINES))
    ids = [RARE_UUID if has_rare_id else None] + [None] * (FILE_LINES - 1)
    path.write_text("".join(line(rng, time, address(rng), uuid) for time, uuid in zip(times, ids, strict=True)))


def bytes_written(*command: object) -> int:
    """All that a command passes to the system to write. It has to print nothing."""
    with subprocess.Popen([str(word) for word in command]) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        counts = dict(row.split(": ") for row in Path(f"/proc/{process.pid}/io").read_text().splitlines())
    assert process.returncode == 0, command
    return int(counts["wchar"])


class Measurement:
    def __init__(self) -> None:
        self.options = arguments(__doc__).parse_args()
        self.folder: Path = self.options.folder
        self.folder.mkdir(parents=True, exist_ok=True)
        self.memento = self.options.memento
        self.report = Reporter("archive", self.options).report

    def indexed(self, files: Path, name: str) -> Path:
        index = self.folder / name
        index.unlink(missing_ok=True)
        run(self.memento, "index", files, "--logs", "-o", index, "--quiet")
        return index

    def lookup(self, index: Path, check: str = "all") -> list[object]:
        command = [self.memento, "locate", index, RARE_UUID, "--rows", "--check", check]
        assert run(*command).count(b"\n") == 1
        return command

    def beside(self, workload: str, ours: list[object], rival: Work, rounds: int, keeps_output: bool = True) -> None:
        times = take_turns(rounds, {"ours": drained(*ours), "rival": rival})
        self.report(
            workload,
            seconds=median(times["ours"]),
            rival_seconds=median(times["rival"]),
            memory_bytes=measured(*ours, keeps_output=keeps_output)[1]["memory_bytes"],
            **ratio(times["ours"], times["rival"]),
        )

    def refreshes(self) -> None:
        log, rng = self.folder / "growing" / "app.log", random.Random(1)
        if not (self.folder / "growing.ready").exists():
            log.parent.mkdir(exist_ok=True)
            clients = [address(rng) for _ in range(200_000)]
            with log.open("w") as out:
                for number in range(LOG_LINES):
                    out.write(line(rng, 8 * number, rng.choice(clients), RARE_UUID if number == 12345 else None))
            (self.folder / "growing.ready").touch()
        size, index = log.stat().st_size, self.indexed(log.parent, "growing.index")
        first_size, written, millisecond = index.stat().st_size, 0, 8 * LOG_LINES
        rng.seed(2)
        try:
            for _ in range(REFRESHES):
                with log.open("a") as out:
                    end = out.tell() + APPENDED_BYTES
                    while out.tell() < end:
                        millisecond += 8
                        out.write(line(rng, millisecond, address(rng)))
                written += bytes_written(self.memento, "index", "-o", index, "--quiet")
            fresh = self.indexed(log.parent, "fresh.index")
            self.report(
                f"{REFRESHES} refreshes",
                first_size_bytes=first_size,
                bytes_written=written,
                size_bytes=index.stat().st_size,
                size_ratio=index.stat().st_size / fresh.stat().st_size,
            )
            self.beside(
                "a lookup after them, beside a fresh index", self.lookup(index), drained(*self.lookup(fresh)), 51
            )
        finally:
            os.truncate(log, size)

    def archive(self, count: int) -> Path:
        files, rng = self.folder / f"archive-{count}", random.Random(count)
        if not (self.folder / f"{files.name}.ready").exists():
            for number in range(count):
                folder = files / f"{number // FOLDER_FILES:03}"
                folder.mkdir(parents=True, exist_ok=True)
                write_small_log(folder / f"{number:06}.log", rng, number == count // 3)
            (self.folder / f"{files.name}.ready").touch()
        return self.indexed(files, f"{files.name}.index")

    def many_files(self) -> None:
        few, some, many = (self.archive(count) for count in (2000, 20_000, 200_000))
        files, rounds = many.with_suffix(""), self.options.rounds
        self.beside(
            "--check none, beside 2,000 files", self.lookup(many, "none"), drained(*self.lookup(few, "none")), 51
        )
        listing = drained("find", files, "-printf", "%s %T@\n")
        self.beside("--check folders, beside find", self.lookup(many, "folders"), listing, rounds)
        self.beside("the default check, beside find", self.lookup(many), listing, rounds)
        everything = ["--rows", "--where", "time=2024-03-01"]
        fewer_rows = drained(self.memento, "locate", some, *everything)
        self.beside(
            "all rows, beside 20,000 files", [self.memento, "locate", many, *everything], fewer_rows, rounds, False
        )
        self.additions(files, many)

    def additions(self, files: Path, index: Path) -> None:
        added, rng = files / "new", random.Random(3)
        refresh = [self.memento, "index", "-o", index, "--check", "folders"]

        def add() -> None:
            for _ in range(100):
                write_small_log(added / f"{rng.getrandbits(64):016x}.log", rng)

        added.mkdir()
        try:
            add()
            written = bytes_written(*refresh, "--quiet")
            add()
            assert json.loads(run(*refresh, "--json"))["files_read"] == 100
            times = take_turns(self.options.rounds, {"ours": silently(*refresh)}, add)
            self.report("a refresh that adds 100 files", seconds=median(times["ours"]), bytes_written=written)
        finally:
            shutil.rmtree(added)


if __name__ == "__main__":
    measurement = Measurement()
    measurement.refreshes()
    measurement.many_files()
