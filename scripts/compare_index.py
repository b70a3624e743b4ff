#!/usr/bin/env python3
"""Measures `memento index` and `locate` beside DuckDB, on 2000 Parquet files of 10,000 random ids.

Our times are those of whole processes, with a warm cache and the check for changed files. DuckDB runs
inside this process, so its start is not counted. Needs `pip install duckdb pyarrow numpy`, and 0.6 GB
of disk, or 7 GB with --large.
"""

import json
import shutil
import sys
from pathlib import Path
from statistics import median
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from measuring import Reporter, arguments, ratio, run, silently, take_turns

FILES, ROWS, RANGES, LENGTH = 2000, 10_000, 1_000_000, 32


def ids_of(file: int) -> np.ndarray:
    return np.random.default_rng(file).integers(0, 1 << 62, ROWS)


def write_file(path: Path, ids: np.ndarray) -> None:
    amounts = np.random.default_rng(int(ids[0])).integers(0, 10_000, len(ids)) / 100
    pq.write_table(pa.table({"id": ids, "amount": amounts}), path)


def lake(folder: Path, parts: list[np.ndarray] | int) -> Path:
    """A folder with a file for each array of ids, or with so many files of random ones."""
    if not folder.exists():
        partial = folder.with_suffix(".partial")
        partial.mkdir(exist_ok=True)
        for file, ids in enumerate(map(ids_of, range(parts)) if isinstance(parts, int) else parts):
            write_file(partial / f"part-{file:05}.parquet", ids)
        partial.rename(folder)
    return folder


def write_ranges(path: Path, lows: np.ndarray) -> Path:
    path.write_text("".join(f"{low} {low + LENGTH - 1}\n" for low in lows.tolist()))
    return path


def sql(statement: str) -> list[Any]:
    with duckdb.connect() as connection:
        return list(connection.execute(statement).fetchall())


class Comparison:
    def __init__(self) -> None:
        parser = arguments(__doc__)
        parser.add_argument("--large", action="store_true", help="also measure ten times the files")
        self.options = parser.parse_args()
        self.folder: Path = self.options.folder
        self.folder.mkdir(parents=True, exist_ok=True)
        self.memento, self.rounds = self.options.memento, self.options.rounds
        self.report = Reporter("index", self.options).report
        self.lake, self.index = lake(self.folder / "lake", FILES), self.folder / "lake.index"

    def indexed(self, folder: Path) -> dict[str, Any]:
        """The record of a new index, with the memory that making it took."""
        index = folder.with_suffix(".index")
        index.unlink(missing_ok=True)
        command = [self.memento, "index", str(folder), "--column", "id", "-o", str(index), "--json"]
        # A process inherits its parent's peak, so a small one stands between.
        peak = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); print(r.getrusage(-1).ru_maxrss)"
        record, kilobytes = run(sys.executable, "-S", "-c", peak, *command).splitlines()
        return {**json.loads(record), "memory_bytes": 1024 * int(kilobytes)}

    def report_size(self, name: str, folder: Path) -> None:
        record = self.indexed(folder)
        fields = ["keys", "zones", "size_bytes", "bits_per_key", "exact", "false_zones", "memory_bytes"]
        self.report(name, **{field: record[field] for field in fields})

    def build(self) -> None:
        new = self.lake / "part-new.parquet"

        def start_again() -> None:
            self.index.unlink(missing_ok=True)
            new.unlink(missing_ok=True)

        ours = silently(self.memento, "index", self.lake, "--column", "id", "-o", self.index)
        pairs = f"select id, filename from read_parquet('{self.lake}/part-0*.parquet', filename = true) order by id"
        write_file(self.folder / "new.parquet", ids_of(10**6))
        works = {
            "index": ours,
            "add": lambda: shutil.copy(self.folder / "new.parquet", new),
            "refresh": ours,
            "duckdb": lambda: sql(f"copy ({pairs}) to '{self.folder}/sorted.parquet'"),
        }
        times = take_turns(self.rounds, works, start_again)
        start_again()
        self.report(
            "index",
            seconds=median(times["index"]),
            rival_seconds=median(times["duckdb"]),
            **ratio(times["duckdb"], times["index"]),
        )
        self.report("refresh", seconds=median(times["refresh"]), **ratio(times["refresh"], times["index"]))

    def one_range(self) -> None:
        low = int(ids_of(1234)[77]) - 5
        ends, between = [low, low + LENGTH - 1], f"id between {low} and {low + LENGTH - 1}"
        scan = f"select * from read_parquet('{self.lake}/*.parquet') where {between}"
        rows = [json.loads(line) for line in run(self.memento, "locate", self.index, *ends, "--rows").splitlines()]
        assert [(row["id"], row["amount"]) for row in rows] == sql(scan) != []
        works = {
            "duckdb": lambda: sql(scan),
            "locate": silently(self.memento, "locate", self.index, *ends),
            "locate --rows": silently(self.memento, "locate", self.index, *ends, "--rows"),
        }
        times = take_turns(3 * self.rounds, works)
        for name in ["locate", "locate --rows"]:
            self.report(
                name,
                seconds=median(times[name]),
                rival_seconds=median(times["duckdb"]),
                **ratio(times["duckdb"], times[name]),
            )

    def false_zones(self) -> Path:
        """Reports the files that are listed in vain, and returns the file of ranges far from any key."""
        far = write_ranges(self.folder / "far.txt", np.random.default_rng(10**7).integers(0, 1 << 62, RANGES))
        near = write_ranges(self.folder / "near.txt", np.concatenate([ids_of(file)[:500] for file in range(FILES)]) + 1)
        for name, ranges in [("anywhere", far), ("next to keys", near)]:
            listed = run(self.memento, "locate", self.index, "--ranges", ranges, "--json").count(b"\n")
            self.report(f"false zones, {name}", range=LENGTH, queries=RANGES, false_zones=listed / RANGES)
        return far

    def many_ranges(self, ranges: Path, indexes: list[Path]) -> None:
        works = {index.stem: silently(self.memento, "locate", index, "--ranges", ranges) for index in indexes}
        times = take_turns(self.rounds, works)
        for name, seconds in times.items():
            self.report(
                f"1M ranges, {name}", ns_per_query=1e9 * median(seconds) / RANGES, **ratio(seconds, times["lake"])
            )

    def all(self) -> None:
        self.build()
        self.report_size("random ids", self.lake)
        self.one_range()
        dense = np.split(np.random.default_rng(1).permutation(4_000_000), 400)
        self.report_size("shuffled dense ids", lake(self.folder / "dense", dense))
        indexes = [self.index]
        if self.options.large:
            self.report_size("random ids, ten times the files", lake(self.folder / "large", 10 * FILES))
            indexes.append(self.folder / "large.index")
        self.many_ranges(self.false_zones(), indexes)


if __name__ == "__main__":
    Comparison().all()
