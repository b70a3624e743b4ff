#!/usr/bin/env python3
"""Measures whole commands: `build` from exports of 10M rows beside DuckDB's reading of the same column,
and `probe`, the updates and `verify` on a filter of 20M keys.

A build's allowance is DuckDB's time plus 1.25 times the build from SOSD.
DuckDB runs inside this process. Needs `pip install duckdb numpy`, and 3 GB of disk.
"""

from argparse import Namespace
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import numpy as np

from measuring import Reporter, Work, arguments, ratio, run, silently, take_turns

ROWS, KEYS, RANGES = 10_000_000, 20_000_000, 10_000_000
TABLE = f"""
    select (hash(i) >> 1)::bigint as id,
           timestamp '2024-01-01' + to_milliseconds((hash(i, 1) % 31_536_000_000)::bigint) as placed,
           'user-' || lpad((hash(i, 2) % 10_000_000_000)::varchar, 10, '0') as customer,
           round((hash(i, 3) % 100_000) / 100, 2) as amount
    from range({ROWS}) rows(i)"""
COLUMNS = {"id": "i64", "placed": "timestamp", "customer": "string"}
READERS = {"parquet": "read_parquet", "csv": "read_csv", "jsonl": "read_json"}


def sql(statement: str) -> None:
    with duckdb.connect() as connection:
        connection.execute(statement).fetchall()


def write_sosd(path: Path, keys: np.ndarray) -> Path:
    np.concatenate([[len(keys)], keys]).astype("<u8").tofile(path)
    return path


def builds(options: Namespace, reporter: Reporter) -> None:
    folder = options.folder
    sosd = write_sosd(folder / "ids_uint64", np.random.default_rng(1).integers(0, 1 << 63, ROWS))
    for suffix, reader in READERS.items():
        export = folder / f"rows.{suffix}"
        if not export.exists():
            sql(f"copy ({TABLE}) to '{export}'")
        for column, key_type in COLUMNS.items():
            works: dict[str, Work] = {
                "ours": silently(
                    options.memento, "build", export, "--column", column, "--key-type", key_type, "-o", folder / "f"
                ),
                "sosd": silently(options.memento, "build", sosd, "-o", folder / "f"),
                "duckdb": partial(sql, f"select bit_xor(hash({column})) from {reader}('{export}')"),
            }
            times = take_turns(options.rounds, works)
            allowed = [1.25 * a + b for a, b in zip(times["sosd"], times["duckdb"], strict=True)]
            seconds = {"seconds": "ours", "sosd_seconds": "sosd", "rival_seconds": "duckdb"}
            figures = {field: median(times[name]) for field, name in seconds.items()}
            reporter.report(f"build, {suffix}, {key_type}", keys=ROWS, **figures, **ratio(times["ours"], allowed))


def commands(options: Namespace, reporter: Reporter) -> None:
    folder, rng = options.folder, np.random.default_rng(2)
    keys, ranges, one, batch = (folder / name for name in ["keys_uint64", "ranges.txt", "one.txt", "batch_uint64"])
    run(options.memento, "gen", "uniform", "--count", KEYS, "-o", keys)
    if not ranges.exists():
        ends = f"select hash(i) >> 1 as low, low + 31 from range({RANGES}) rows(i)"
        sql(f"copy ({ends}) to '{ranges}' (header false, delimiter ' ')")
    one.write_text("1000 1031\n")
    write_sosd(batch, rng.integers(0, 1 << 63, 1000))
    programs = {"ours": options.memento} | ({"earlier": options.earlier} if options.earlier else {})
    for name, program in programs.items():
        run(program, "build", keys, "--capacity", KEYS + 100_000, "-o", folder / name)
    for workload, (command, *rest) in {
        "probe, 10M ranges in text": ["probe", ranges],
        "probe, one range": ["probe", one],
        "insert, 1000 keys": ["insert", batch],
        "delete, 1000 keys": ["delete", batch],
        "verify": ["verify", "--quiet"],
    }.items():
        times = take_turns(
            options.rounds,
            {name: silently(program, command, folder / name, *rest) for name, program in programs.items()},
        )
        lead = ratio(times["earlier"], times["ours"]) if options.earlier else {}
        reporter.report(workload, keys=KEYS, seconds=median(times["ours"]), **lead)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--earlier", help="another release of memento, whose times are given over ours")
    parser.add_argument("--only", choices=["builds", "commands"])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    reporter = Reporter("shell", options)
    for part in [builds, commands]:
        if options.only in (None, part.__name__):
            part(options, reporter)


if __name__ == "__main__":
    main()
