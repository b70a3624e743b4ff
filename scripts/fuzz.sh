#!/usr/bin/env bash
# Fuzzes each of our own parsers by mutation, with overflow checks and under a memory cap.
# A panic or a hang fails it, and names the seed that repeats it.
#
#     scripts/fuzz.sh [SECONDS FOR EACH, default 600] [text|times|npy|parquet|filter_files|index_files]...
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(text times npy parquet filter_files index_files)
tests=${FUZZ_BINARY:-$(cargo test --locked --bin memento --no-run 2>&1 | sed -n 's/.*Executable.*(\(.*\))/\1/p')}
log=$(mktemp)
trap 'rm -f "$log"' EXIT
ulimit -v $((4 << 20))

for target in "${targets[@]}"; do
    end=$((SECONDS + seconds))
    while [ $((end - SECONDS)) -gt 1 ]; do
        seed=$RANDOM left=$((end - SECONDS))
        # A Parquet file that asks for too large a page ends the process with a message, as it should.
        if FUZZ_SEED=$seed FUZZ_SECONDS=$left RAYON_NUM_THREADS=2 \
            timeout $((left + 120)) "$tests" --exact "fuzz::$target" --nocapture >"$log" 2>&1; then
            grep mutants "$log"
        elif ! tail -n 1 "$log" | grep -q 'has a Parquet page of more than'; then
            tail -n 20 "$log"
            echo "$target failed with FUZZ_SEED=$seed" >&2
            exit 1
        fi
    done
done
