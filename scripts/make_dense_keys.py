#!/usr/bin/env python3
"""Writes the generated key sets of the `real-keys` plan as SOSD files. Needs `pip install numpy`."""

import argparse
from pathlib import Path

import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=2_000_000)
    options = parser.parse_args()
    rng, count = np.random.default_rng(1), options.count
    gaps = {
        # One id in ten is in use.
        "gaps": rng.geometric(0.1, count),
        # Some 500 near ids at a time, millions apart.
        "bursts": np.where(rng.random(count) < 0.002, rng.integers(1, 10**7, count), rng.integers(1, 5, count)),
        # Some 2000 consecutive ids at a time.
        "runs": np.where(rng.random(count) < 0.0005, rng.integers(2, 10**5, count), 1),
        # An event every two seconds, in ms.
        "times": rng.exponential(2000, count).astype(np.int64),
    }
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, between in gaps.items():
        keys = 1_700_000_000_000 + np.cumsum(between)
        np.concatenate([[count], keys]).astype("<u8").tofile(options.folder / f"{name}_uint64")


if __name__ == "__main__":
    main()
