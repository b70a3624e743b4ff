#!/usr/bin/env bash
# Runs every experiment of the paper and the thread scaling, and writes one report into OUT.
# Flags go to `memento run`. Run it again to resume. MEMENTO names the binary if it is not on PATH.
#
#     scripts/reproduce.sh OUT [--scale 0.01] [--data DIR] [--external NAME=EXE]...
set -euo pipefail

out=${1:?usage: reproduce.sh OUT [FLAGS FOR memento run]}
shift
memento=${MEMENTO:-memento}
workloads=$(dirname "$0")/../workloads

mkdir -p "$out"
results=()
for plan in "$workloads"/[1-7]-*.toml "$workloads/threads.toml"; do
    results+=("$out/$(basename "$plan" .toml).jsonl")
    "$memento" run "$plan" --results "${results[${#results[@]} - 1]}" "$@"
done
"$memento" report "${results[@]}" --output "$out/report.html" --plots "$out/plots"
echo "The report is $out/report.html"
