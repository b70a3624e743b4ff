#!/usr/bin/env python3
"""A whole contestant for `memento run --external`: a filter that counts the keys in each bucket of 2^16.

docs/external.md has the protocol. This ignores its budget, and reports the size that it would take.
"""

import argparse
import time
from array import array
from collections import Counter
from pathlib import Path

SHIFT = 16


def numbers(path: Path | None, code: str) -> list[int]:
    """The numbers of a file that starts with their count, in the same width."""
    return array(code, path.read_bytes()).tolist()[1:] if path else []


parser = argparse.ArgumentParser()
parser.add_argument("budget", type=float)
for flag in ["--keys", "--inserts", "--deletes", "--csv"]:
    parser.add_argument(flag, type=Path)
parser.add_argument("--workload", type=Path, nargs=3)
parser.add_argument("--capacity", type=int)
given = parser.parse_args()
keys, inserts, deletes = (numbers(path, "Q") for path in [given.keys, given.inserts, given.deletes])
lows, highs, truths = (numbers(path, code) for path, code in zip(given.workload, "QQi", strict=True))
clock = [time.perf_counter()]

buckets = Counter(key >> SHIFT for key in keys)
clock.append(time.perf_counter())
for key in inserts:
    buckets[key >> SHIFT] += 1
clock.append(time.perf_counter())
for key in deletes:
    buckets[key >> SHIFT] -= 1
clock.append(time.perf_counter())
spans = (range(low >> SHIFT, (high >> SHIFT) + 1) for low, high in zip(lows, highs, strict=True))
answers = [span.stop - span.start > 64 or any(buckets[bucket] for bucket in span) for span in spans]
clock.append(time.perf_counter())

steps = ["build_time", "insert_time", "delete_time", "query_time"]
row: dict[str, float] = {step: 1000 * (clock[at + 1] - clock[at]) for at, step in enumerate(steps)}
row["size"] = 7 * len(+buckets)
row["n_queries"] = len(answers)
row["false_positives"] = sum(answer and not truth for answer, truth in zip(answers, truths, strict=True))
row["false_neg"] = sum(truth and not answer for answer, truth in zip(answers, truths, strict=True))
given.csv.write_text(",".join(row) + "\n" + ",".join(map(str, row.values())) + "\n")
