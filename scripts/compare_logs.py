#!/usr/bin/env python3
"""Measures `memento index --logs` and `locate --rows` beside ripgrep, on 2 GB of logs in 8 files.

The files are those of eight servers on one day, and every line has an address and a new UUID. All times
are those of whole processes, with a warm cache. Needs ripgrep, gzip and 3 GB of disk.
"""

import json
import os
import random
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

from measuring import Reporter, Work, arguments, drained, measured, ratio, run, take_turns

FILES, FILE_BYTES, CLIENTS = 8, 250_000_000, 200_000
PATHS = ["/api/v1/orders/", "/api/v1/customers/", "/cart/items/", "/static/img/product-", "/search?page="]
AGENTS = ["Mozilla/5.0 (X11; Linux x86_64) Firefox/128.0", "okhttp/4.12.0", "Mozilla/5.0 (iPhone) Safari/604.1"]
RARE_ADDRESS, RARE_UUID = "203.0.113.77", "3f2b8c1e-5d4a-4b6f-9c7e-0a1b2c3d4e5f"
LINES = FILE_BYTES // 160
RARE_WORD = RARE_UUID[-12:]

# A question's name, our flags and those of ripgrep.
Question = tuple[str, list[str], list[str]]
OF_FIELDS: list[Question] = [
    ("a rare address", [RARE_ADDRESS], ["-F", RARE_ADDRESS]),
    ("a UUID", [RARE_UUID], ["-F", RARE_UUID]),
    ("five minutes", ["--where", "time=2024-03-01T10:00..2024-03-01T10:04"], ["^2024-03-01T10:0[0-4]"]),
    ("every block", ["10.0.0.0/8"], ["-F", "INFO 10."]),
]
RARE_TEXTS: list[Question] = [
    ("a rare word", ["--text", RARE_WORD], ["-wF", RARE_WORD]),
    ("a phrase", ["--text", f"request={RARE_UUID[:13]}"], ["-wF", f"request={RARE_UUID[:13]}"]),
    ("a prefix", ["--prefix", "--text", RARE_WORD[:10]], [rf"\b{RARE_WORD[:10]}"]),
]
OF_WORDS: list[Question] = [
    *RARE_TEXTS,
    *((f"{name} in any case", ["-i", *ours[:-1], ours[-1].upper()], ["-i", *rg]) for name, ours, rg in RARE_TEXTS),
    ("a word of every block", ["--text", "77ms"], ["-wF", "77ms"]),
]


def line(rng: random.Random, millisecond: int, address: str, uuid: str | None = None) -> str:
    second, digits = millisecond // 1000, f"{rng.getrandbits(128):032x}"
    uuid = uuid or f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-a{digits[17:20]}-{digits[20:]}"
    return (
        f"2024-03-01T{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}.{millisecond % 1000:03}Z INFO "
        f"{address} GET {rng.choice(PATHS)}{rng.getrandbits(14)} 200 {rng.getrandbits(8)}ms request={uuid} "
        f'"{rng.choice(AGENTS)}"\n'
    )


def write_server(folder: Path, server: int) -> None:
    rng = random.Random(0)
    clients = [".".join(str(rng.randrange(1, 200)) for _ in range(4)) for _ in range(CLIENTS)]
    rng.seed(server + 1)
    plain = folder / "plain" / f"server-{server}.log"
    with plain.open("w") as out:
        for number in range(LINES):
            # A few clients are busy, and most are rare.
            address = clients[int(CLIENTS * rng.random() ** 3)]
            is_rare = number == LINES * (server + 1) // 10
            address = RARE_ADDRESS if is_rare and server % 3 == 0 else address
            out.write(line(rng, number * 86_400_000 // LINES, address, RARE_UUID if is_rare and server == 5 else None))
    with (folder / "gzip" / f"{plain.name}.gz").open("wb") as packed:
        subprocess.run(["gzip", "-c", plain], stdout=packed, check=True)


def bytes_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


class Comparison:
    def __init__(self) -> None:
        parser = arguments(__doc__)
        parser.add_argument("--large", action="store_true", help="also index ten times the files")
        self.options = parser.parse_args()
        self.folder: Path = self.options.folder
        for name in ["plain", "gzip"]:
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        if not (self.folder / "ready").exists():
            with ProcessPoolExecutor() as pool:
                list(pool.map(write_server, [self.folder] * FILES, range(FILES)))
            (self.folder / "ready").touch()
        self.memento, self.rounds = self.options.memento, self.options.rounds
        self.report = Reporter("logs", self.options).report

    def index_of(self, name: str, words: bool) -> Path:
        return self.folder / f"{name}{'-words' if words else ''}.index"

    def indexing(self, name: str, words: bool = False) -> list[object]:
        flags = ["--logs", *(["--words"] if words else []), "--json"]
        return [self.memento, "index", self.folder / name, "-o", self.index_of(name, words), *flags]

    def indexed(self, name: str, words: bool = False) -> dict[str, Any]:
        """Reports the size, the time and the memory of a new index."""
        self.index_of(name, words).unlink(missing_ok=True)
        output, usage = measured(*self.indexing(name, words))
        record = json.loads(output)
        share = record["size_bytes"] / bytes_in(self.folder / name)
        figures = {field: record[field] for field in ["files", "zones", "keys", "size_bytes", "bytes_read"]} | usage
        self.report(f"index of {name}{' with words' if words else ''}", share_of_files=share, **figures)
        return figures

    def ripgrep(self, name: str, *question: str) -> list[object]:
        return ["rg", *(["-z"] if name == "gzip" else []), "--no-filename", *question, self.folder / name]

    def beside(self, workload: str, ours: list[float], theirs: list[float], **more: object) -> None:
        self.report(workload, seconds=median(ours), rival_seconds=median(theirs), **ratio(theirs, ours), **more)

    def build(self) -> None:
        def anew(words: bool) -> Work:
            def work() -> None:
                self.index_of("gzip", words).unlink(missing_ok=True)
                run(*self.indexing("gzip", words))

            return work

        works = {"index": anew(False), "words": anew(True), "rg": drained(*self.ripgrep("gzip", "-F", RARE_UUID))}
        times = take_turns(self.rounds, works)
        self.beside("index of gzip, beside one pass", times["index"], times["rg"])
        self.beside("index of gzip with words, beside one pass", times["words"], times["rg"])

    def questions(self, name: str, questions: list[Question], words: bool) -> None:
        locate = [self.memento, "locate", self.index_of(name, words), "--rows"]
        for workload, ours, theirs in questions:
            lines = run(*locate, *ours).splitlines()
            assert sorted(lines) == sorted(run(*self.ripgrep(name, *theirs)).splitlines()) != [], workload
            works = {"ours": drained(*locate, *ours), "rg": drained(*self.ripgrep(name, *theirs))}
            times = take_turns(self.rounds, works)
            self.beside(f"{workload} in {name}", times["ours"], times["rg"], rows=len(lines))

    def all_rows(self) -> None:
        locate = [self.memento, "locate", self.folder / "gzip.index", "--rows", "--where", "time=2024-03-01"]
        self.report("all rows of gzip", **measured(*locate, keeps_output=False)[1])

    def refresh(self) -> None:
        log = self.folder / "plain" / "server-0.log"
        size, rng = log.stat().st_size, random.Random(99)
        try:
            with log.open("a") as out:
                out.writelines(line(rng, 86_399_999, "192.0.2.1") for _ in range(1_000_000 // 160))
            output, usage = measured(*self.indexing("plain"))
            appended = log.stat().st_size - size
            self.report("refresh", bytes_appended=appended, bytes_read=json.loads(output)["bytes_read"], **usage)
        finally:
            os.truncate(log, size)

    def ten_times(self) -> None:
        large = self.folder / "gzip, ten times"
        large.mkdir(exist_ok=True)
        try:
            for copy in range(10):
                for file in (self.folder / "gzip").iterdir():
                    (large / f"{copy}-{file.name}").symlink_to(file.resolve())
            self.indexed(large.name)
        finally:
            shutil.rmtree(large)

    def all(self) -> None:
        self.build()
        for name in ["gzip", "plain"]:
            self.indexed(name)
            self.questions(name, OF_FIELDS, False)
            self.indexed(name, True)
            self.questions(name, OF_WORDS, True)
        self.all_rows()
        self.refresh()
        if self.options.large:
            self.ten_times()


if __name__ == "__main__":
    Comparison().all()
