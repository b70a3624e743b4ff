#!/usr/bin/env bash
# Fuzzes our own parsers with libFuzzer, guided by their coverage. docs/fuzzing.md has the targets.
#
#     scripts/fuzz.sh [SECONDS FOR EACH, default 600] [TARGET]...
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(filter_files index_files times addresses copy_text ranges logs)
work=$PWD/target/fuzz
mkdir -p "$work"

if [ -z "${FUZZ_BINARY:-}" ]; then
    # Only our own code is instrumented, and it keeps its overflow checks and assertions.
    coverage=(level=3 inline-8bit-counters pc-table trace-compares)
    cargo rustc --locked --features fuzzing --bin memento -- \
        -Cpasses=sancov-module "${coverage[@]/#/-Cllvm-args=-sanitizer-coverage-}"
    FUZZ_BINARY=$work/memento
    mv target/debug/memento "$FUZZ_BINARY"
fi

for target in "${targets[@]}"; do
    corpus=$work/$target
    mkdir -p "$corpus"
    case $target in
    filter_files) cp tests/golden/*.filter "$corpus" ;;
    index_files) cp tests/golden/*.index "$corpus" ;;
    *) cp tests/fuzz/"$target"/* "$corpus" ;;
    esac
    MEMENTO_FUZZ=$target "$FUZZ_BINARY" "$corpus" -max_total_time="$seconds" -timeout=60 -rss_limit_mb=2048 \
        -artifact_prefix="$work/$target-" -verbosity=0 -print_final_stats=1
done
