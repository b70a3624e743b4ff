#!/usr/bin/env python3
"""Checks the law across formats on files that pyarrow, Polars, pandas and DuckDB write.

The same values are written in every way. A filter is built from each file and probed with each other
file. Every value must be answered 1, or one of the two commands must give a message. The exit code is
1 if a value is missed in silence. Needs `pip install duckdb pyarrow polars pandas numpy`.
"""

import argparse
import datetime as dt
import subprocess
import tempfile
import uuid
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

TIMES = [
    dt.datetime(2024, 3, 1, 23, 30),
    dt.datetime(1969, 12, 31, 23, 59, 59, 250_000),
    dt.datetime(2038, 1, 19, 3, 14, 8, 1000),
]
TEXTS = [
    "plain",
    "a,b",
    'a 3" nail',
    "C:\\temp\\new",
    "naïve 東京",
    " padded ",
    "NULL",
    "007",
    "tab\there",
    "two\nlines",
]
IDS = [uuid.UUID(int=42), uuid.UUID("3f2b8c1e-0000-4000-8000-00000000002a")]

# For each column: its values, and the key type to name where a format has no types.
COLUMNS: dict[str, tuple[Any, str]] = {
    "int64": (pa.array([0, -1, 2**53 + 1, -(2**63), 2**63 - 1]), "i64"),
    "int16": (pa.array([0, -7, 32_767], pa.int16()), "i64"),
    "uint64": (pa.array([0, 2**32 - 1, 2**64 - 1], pa.uint64()), "u64"),
    "double": (pa.array([0.1, -2.5e-300, 1e22, 1 / 3, 123_456_789.123_456_79]), "f64"),
    "float": (pa.array([0.7, -1.1, 16_777_216.0, 1e-10], pa.float32()), "f32"),
    "half": (pa.array(np.array([0.1, -2.5, 1000.0], np.float16)), "f16"),
    "decimal": (pa.array([Decimal("2.25"), Decimal("-0.07"), Decimal("12345678.10")], pa.decimal128(20, 2)), "f64"),
    "timestamp": (pa.array(TIMES, pa.timestamp("ms")), "timestamp"),
    "zoned": (pa.array(TIMES, pa.timestamp("ns", "Asia/Kolkata")), "timestamp"),
    "date": (pa.array([time.date() for time in TIMES]), "timestamp"),
    "time": (pa.array([time.time() for time in TIMES]), "time"),
    "string": (pa.array(TEXTS), "string"),
    "uuid": (pa.array([own.bytes for own in IDS], pa.uuid()), "uuid"),
    "ip": (pa.array(["192.0.2.7", "2001:db8::1", "10.0.0.255"]), "ip"),
    "bytes": (pa.array([b"\x00\xff\x1a", b"\xca\xfe\xba\xbe"]), "hex"),
}


def with_duckdb(options: str) -> Callable[[Any, Path], object]:
    def write(table: Any, path: Path) -> None:
        with duckdb.connect() as connection:
            connection.register("rows", table)
            connection.execute(f"copy rows to '{path}' {options}")

    return write


def polars(table: Any) -> pl.DataFrame:
    return pl.DataFrame(table)


WRITERS: dict[str, Callable[[Any, Path], object]] = {
    "pyarrow.parquet": pq.write_table,
    "pyarrow-v2.parquet": lambda table, path: pq.write_table(
        table, path, data_page_version="2.0", compression="zstd", use_dictionary=False
    ),
    "pyarrow-spark.parquet": lambda table, path: pq.write_table(table, path, flavor="spark", version="1.0"),
    "pyarrow.csv": pyarrow.csv.write_csv,
    "polars.parquet": lambda table, path: polars(table).write_parquet(path),
    "polars.csv": lambda table, path: polars(table).write_csv(path),
    "polars-quoted.csv": lambda table, path: polars(table).write_csv(
        path, separator=";", quote_style="always", include_bom=True
    ),
    "polars.jsonl": lambda table, path: polars(table).write_ndjson(path),
    "pandas.parquet": lambda table, path: table.to_pandas().to_parquet(path),
    "pandas.csv": lambda table, path: table.to_pandas().to_csv(path),
    "pandas.tsv.gz": lambda table, path: table.to_pandas().to_csv(path, sep="\t", index=False, lineterminator="\r\n"),
    "pandas.jsonl": lambda table, path: table.to_pandas().to_json(path, orient="records", lines=True),
    "pandas-iso.jsonl": lambda table, path: table.to_pandas().to_json(
        path, orient="records", lines=True, date_format="iso", double_precision=15
    ),
    "pandas.npy": lambda table, path: np.save(
        path, table.to_pandas()[["k"]].to_records(index=False), allow_pickle=False
    ),
    "duckdb.parquet": with_duckdb(""),
    "duckdb-v2.parquet": with_duckdb("(parquet_version v2, compression zstd)"),
    "duckdb.csv": with_duckdb(""),
    "duckdb.tsv": with_duckdb("(delimiter '\t')"),
    "duckdb.jsonl": with_duckdb(""),
}


def changes_values(column: str, file: Path) -> bool:
    """Whether the writer itself has rounded the values, as pandas does to floats in JSON, and Polars to 16-bit ones."""
    rounded = {"pandas": ["double", "float", "half"], "polars": ["half"]}
    return file.suffix == ".jsonl" and column in rounded.get(file.name[:6], [])


def written(column: str, folder: Path) -> list[Path]:
    """The files of all writers that can write the column."""
    values = COLUMNS[column][0]
    table, files = pa.table({"k": values, "note": ["x"] * len(values)}), []
    for name, write in WRITERS.items():
        if name == "polars.jsonl" and column in ("uuid", "bytes"):
            continue
        try:
            write(table, folder / name)
        except Exception:
            continue
        files.append(folder / name)
    return [file for file in files if not changes_values(column, file)]


def outcomes(memento: str, column: str, source: Path, files: list[Path]) -> Counter[str]:
    def attempt(*words: object) -> subprocess.CompletedProcess[str]:
        done = subprocess.run([memento, *map(str, words), "--column", "k"], capture_output=True, text=True, check=False)
        assert done.returncode in (0, 2), done
        return done

    counts: Counter[str] = Counter()
    for flags in [[], ["--key-type", COLUMNS[column][1]]]:
        built = attempt("build", source, "-o", f"{source}.filter", "--bits-per-key", 40, *flags)
        for file in files:
            probed = attempt("probe", f"{source}.filter", file) if built.returncode == 0 else built
            if probed.returncode != 0:
                counts["refused"] += 1
            elif probed.stdout == "1\n" * len(COLUMNS[column][0]):
                counts["found"] += 1
            elif built.stderr or probed.stderr:
                counts["warned"] += 1
            else:
                counts["missed"] += 1
                print(f"MISSED {column}: built from {source.name} {flags}, probed with {file.name}")
    return counts


def main() -> int:
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memento", default="memento", help="the binary to check")
    parser.add_argument("columns", nargs="*", default=list(COLUMNS))
    options, total = parser.parse_args(), Counter[str]()
    for column in options.columns:
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
            files = written(column, Path(folder))
            checks = [pool.submit(outcomes, options.memento, column, source, files) for source in files]
            counts = sum((check.result() for check in checks), Counter[str]())
        print(f"{column}: {len(files)} files, {dict(counts)}", flush=True)
        total += counts
    print(f"all: {dict(total)}")
    return 1 if total["missed"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
