#!/usr/bin/env python3
"""Measures `memento index` and `locate` beside DuckDB, on 2000 Parquet files of 10,000 random ids.

Our times are those of whole processes, with a warm cache and the check for changed files. DuckDB runs
inside this process, so its start is not counted. Needs `pip install duckdb pyarrow numpy`, and 1.5 GB
of disk, or 8 GB with --large.
"""

import json
import shutil
from pathlib import Path
from statistics import median
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from measuring import Reporter, arguments, drained, measured, ratio, run, silently, take_turns

FILES, ROWS, RANGES, LENGTH = 2000, 10_000, 1_000_000, 32
DAY = 86_400_000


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
        record, usage = measured(self.memento, "index", folder, "--column", "id", "-o", index, "--json")
        return {**json.loads(record), **usage}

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

    def three_fields(self) -> None:
        """Orders of scattered ids and customers, and of one day in each file."""
        folder, names = self.folder / "orders", ["order_id", "customer", "placed"]
        folder.mkdir(exist_ok=True)
        for file in range(FILES if len(list(folder.iterdir())) < FILES else 0):
            rng = np.random.default_rng(file)
            placed = np.datetime64("2024-01-01", "ms") + file % 366 * DAY + rng.integers(0, DAY, ROWS)
            columns = [ids_of(file), rng.integers(0, 1_000_000, ROWS), placed]
            pq.write_table(pa.table(dict(zip(names, columns, strict=True))), folder / f"part-{file:05}.parquet")
        choices = {name: [name] for name in names} | {"all": names}
        indexes = {name: self.folder / f"orders-{name}.index" for name in choices}
        works = {
            name: silently(self.memento, "index", folder, *(f"--field={one}" for one in fields), "-o", indexes[name])
            for name, fields in choices.items()
        }

        def start_again() -> None:
            for index in indexes.values():
                index.unlink(missing_ok=True)

        times = take_turns(self.rounds, works, start_again)
        size, apart = indexes["all"].stat().st_size, sum(indexes[name].stat().st_size for name in names)
        self.report(
            "three fields, beside the ids alone",
            seconds=median(times["all"]),
            **ratio(times["all"], times["order_id"]),
            size_bytes=size,
            rival_size_bytes=apart,
        )

        def listed(*conditions: str) -> set[bytes]:
            return set(run(self.memento, "locate", indexes["all"], *(f"--where={one}" for one in conditions)).split())

        questions = [(f"customer={customer}", "placed=2024-03-01..2024-03-31") for customer in range(100)]
        answers = [(listed(*both), listed(both[0]), listed(both[1])) for both in questions]
        self.report(
            "two fields",
            queries=len(questions),
            zones=sum(len(both) for both, _, _ in answers),
            zones_of_first_field=sum(len(first) for _, first, _ in answers),
            zones_that_one_rules_out=sum(len(both - (first & second)) for both, first, second in answers),
        )

    def rows_of_many_ids(self) -> None:
        files = 600
        folder, wanted = lake(self.folder / "six-million", files), self.folder / "wanted.csv"
        self.indexed(folder)
        ids = np.random.default_rng(3).choice(np.concatenate([ids_of(file) for file in range(files)]), 10_000, False)
        wanted.write_text("".join(f"{one}\n" for one in ids.tolist()))
        locate = [self.memento, "locate", folder.with_suffix(".index"), "--ranges", wanted, "--rows"]
        join = f"from '{folder}/*.parquet' where id in (from read_csv('{wanted}', columns = {{'id': 'bigint'}}))"
        assert sorted(tuple(json.loads(row).values()) for row in run(*locate).splitlines()) == sorted(sql(join))
        times = take_turns(self.rounds, {"ours": drained(*locate), "duckdb": lambda: sql(join)})
        self.report(
            "rows of 10,000 ids",
            seconds=median(times["ours"]),
            rival_seconds=median(times["duckdb"]),
            **ratio(times["duckdb"], times["ours"]),
        )

    def wide_ranges(self, index: Path) -> None:
        """Each range meets every zone."""
        ranges = self.folder / "wide.txt"
        ranges.write_text("".join(f"{low << 48} {(low << 48) + (1 << 55)}\n" for low in range(10_000)))
        for flags in [[], ["--json"]]:
            usage = measured(self.memento, "locate", index, "--ranges", ranges, *flags, keeps_output=False)[1]
            self.report(" ".join(["10,000 wide ranges", *flags]), size_bytes=index.stat().st_size, **usage)

    def all(self) -> None:
        self.build()
        self.report_size("random ids", self.lake)
        self.one_range()
        self.three_fields()
        self.rows_of_many_ids()
        dense = np.split(np.random.default_rng(1).permutation(4_000_000), 400)
        self.report_size("shuffled dense ids", lake(self.folder / "dense", dense))
        indexes = [self.index]
        if self.options.large:
            self.report_size("random ids, ten times the files", lake(self.folder / "large", 10 * FILES))
            indexes.append(self.folder / "large.index")
            self.wide_ranges(indexes[-1])
        self.many_ranges(self.false_zones(), indexes)


if __name__ == "__main__":
    Comparison().all()
