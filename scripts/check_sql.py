#!/usr/bin/env python3
"""Checks with DuckDB that the table of `locate --sql` holds every row that `--rows` prints.

It writes folders of files that are awkward in seeded ways. Each row has a tag of its own, by which it is
known in both outputs. A file may be missing from the table only if `--sql` names it and exits 2, and that
only for the kinds of files that DuckDB cannot be made to read. Needs `pip install duckdb pyarrow`.
"""

import argparse
import bz2
import contextlib
import gzip
import json
import lzma
import random
import re
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

TAG = re.compile(r"tag\d+x\d+")
NOTES = ["plain", "'tis", "a, b", 'say "hi"', "two\nlines", "café", "tab\there", "back\\slash", "#", "1"]
FOLDERS = ["", "", "day=2024-03-01/", "id=1/", "_src=a%20b/", "it's [1]*/", "back\\slash/"]
Row = tuple[int, str, str]


@dataclass
class Written:
    suffix: str
    contents: bytes
    is_beyond_duckdb: bool = False


def delimited(rng: random.Random, rows: list[Row]) -> Written:
    delimiter, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n"])

    def quoted(note: str) -> str:
        return '"' + note.replace('"', '""') + '"' if set(note) & set(',"\n\t') else note

    lines = [delimiter.join([str(key), tag, quoted(note)]) for key, tag, note in rows]
    for odd in ["oops", delimiter.join(["x", "y", "z"]), delimiter.join("1234"), ""]:
        if rng.random() < 0.15:
            lines.insert(rng.randrange(1, len(lines)), odd)
    title = ["Exported on Friday", ""] if rng.random() < 0.2 else []
    text = end.join([*title, delimiter.join([rng.choice(["id", "ID"]), "tag", "note"]), *lines])
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "latin-1"])
    return Written(".csv", (text + rng.choice([end, ""])).encode(encoding))


def zeek(_: random.Random, rows: list[Row]) -> Written:
    lines = ["#separator \\x09", "#fields\tid\ttag\tnote", *(f"{key}\t{tag}\t-" for key, tag, _ in rows), "#close"]
    return Written(".log", "\n".join(lines).encode() + b"\n")


def json_lines(rng: random.Random, rows: list[Row]) -> Written:
    def line(key: int, tag: str, note: str) -> str:
        other = rng.choice([note, 1, 2.5, [1], {"a": note}, None])
        return json.dumps({rng.choice(["id", "id", "ID"]): key, "tag": tag, "note": other})

    lines = [line(*row) for row in rows]
    if rng.random() < 0.3:
        lines.insert(rng.randrange(1, len(lines)), "warming up")
    return Written(".jsonl", "\n".join([*lines, rng.choice(["", '{"id":4'])]).encode())


def parquet(rng: random.Random, rows: list[Row]) -> Written:
    keys, tags, notes = zip(*rows, strict=True)
    table = pa.table({"id": pa.array(keys, rng.choice([pa.int32(), pa.int64()])), "tag": tags, "note": notes})
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=7, data_page_size=rng.choice([1, 1 << 20]))
    return Written(".parquet", sink.getvalue().to_pybytes())


def copy_text(_: random.Random, rows: list[Row]) -> Written:
    escapes = str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t"})
    lines = [f"{key}\t{tag}\t" + ("\\N" if note == "#" else note.translate(escapes)) for key, tag, note in rows]
    return Written(".txt", "\n".join([*lines, "\\.", ""]).encode())


def log(rng: random.Random, rows: list[Row]) -> Written:
    odd = rng.choice([b"", b"", b"\x01", b'"', b"\xe9", b"\r", b"\x80", b"\x1b[32m", "é".encode()])
    end, hole = rng.choice([b"\n", b"\r\n"]), bytes(rng.choice([0, 0, 0, 5000]))
    text = b"".join(b"2024-03-01 10:00:00 %s %s id=%d%s" % (odd, tag.encode(), key, end) for key, tag, _ in rows)
    return Written(".log", hole + text, is_beyond_duckdb=odd in b"\x80\r" and odd != b"" or bool(hole))


KINDS: list[tuple[list[str], list[Callable[[random.Random, list[Row]], Written]]]] = [
    (["--column", "id", "--key-type", "i64", "--skip-unreadable"], [delimited, zeek, json_lines, parquet]),
    (["--field", "id", "--field", "tag", "--skip-unreadable"], [delimited, zeek, json_lines, parquet]),
    (["--column", "1", "--key-format", "copy"], [copy_text]),
    (["--pattern", r"id=(\d+)"], [log]),
    (["--logs", "--field", r"id:u64=id=(\d+)"], [log]),
]


def packed(rng: random.Random, file: Written) -> Written:
    codec = rng.choice(["", "", "", "", ".gz", ".gz", "hidden gzip", ".xz", ".bz2"])
    if codec == "" or file.suffix == ".parquet":
        return file
    if codec in [".xz", ".bz2"]:
        return Written(file.suffix + codec, (lzma if codec == ".xz" else bz2).compress(file.contents), True)
    return Written(file.suffix + (codec if codec == ".gz" else ""), gzip.compress(file.contents), file.is_beyond_duckdb)


def check(memento: str, seed: int, folder: Path) -> int:
    """Returns the number of rows that were found in both ways."""
    rng = random.Random(seed)
    flags, writers = KINDS[seed % len(KINDS)]
    beyond = set()
    for number in range(rng.randrange(1, 7)):
        rows = [(rng.randrange(10), f"tag{number}x{row}", rng.choice(NOTES)) for row in range(rng.randrange(12, 30))]
        file = packed(rng, rng.choice(writers)(rng, rows))
        path = folder / "lake" / f"{rng.choice(FOLDERS)}file{number}{file.suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(file.contents)
        beyond |= {number} if file.is_beyond_duckdb else set()

    def run(*words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([memento, *words], cwd=folder, capture_output=True, text=True, errors="replace")

    indexed = run("index", "lake", *flags, "-o", "index")
    assert indexed.returncode == 0, indexed.stderr
    question = ["locate", "index", "3", "6", *(["--field", "id"] if "--field" in flags else [])]
    printed, table = set(TAG.findall(run(*question, "--rows").stdout)), run(*question, "--sql", "-q")
    named = {int(number) for number in re.findall(r"file(\d+)\.", table.stderr)}
    assert table.returncode == (2 if named else 0) and named <= beyond, table.stderr
    assert not named or "--rows" in table.stderr
    key = "id" if "--pattern" not in flags and "--logs" not in flags else None
    key = "column0" if "copy" in flags else key
    with contextlib.chdir(folder), duckdb.connect() as connection:
        where = f" where {key} between 3 and 6" if key and not named else ""
        held = set(TAG.findall(repr(connection.execute(f"from {table.stdout}{where}").fetchall())))
    missing = {tag for tag in printed - held if int(tag[3:].split("x")[0]) not in named}
    assert not missing, f"the table lacks {sorted(missing)}: {table.stdout}"
    return len(printed & held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--memento", default="memento", help="the binary to check")
    parser.add_argument("--folders", type=int, default=150)
    options = parser.parse_args()
    memento = str(Path(options.memento).resolve()) if "/" in options.memento else options.memento
    rows = 0
    for seed in range(options.folders):
        with tempfile.TemporaryDirectory() as folder:
            try:
                rows += check(memento, seed, Path(folder))
            except Exception as error:
                error.add_note(f"in folder {seed}")
                raise
    assert rows > 5 * options.folders, "so few rows were found that the check says nothing"
    print(f"{options.folders} folders: all {rows} rows are in their tables")


if __name__ == "__main__":
    main()
