#!/usr/bin/env bash
# Runs every experiment of the paper and the thread scaling, or only those of the paper's figures that are
# listed (8 to 14), and writes a page, LaTeX tables and plots into OUT.
# Other flags go to `memento run`. Run it again to resume. MEMENTO names the binary if it is not on PATH.
#
#     scripts/reproduce.sh OUT [--figures 8,11] [--scale 0.01] [--data DIR] [--external NAME=EXE]...
set -euo pipefail

out=${1:?usage: reproduce.sh OUT [--figures N,...] [FLAGS FOR memento run]}
shift
memento=${MEMENTO:-memento}
workloads=$(dirname "$0")/../workloads

plans=()
flags=()
while [ $# -gt 0 ]; do
    case $1 in
    --figures) list=${2:?--figures takes numbers, such as 8,11} && shift ;;
    --figures=*) list=${1#*=} ;;
    *) flags+=("$1") && list= ;;
    esac
    shift
    IFS=, read -ra figures <<<"$list"
    for figure in ${figures[@]+"${figures[@]}"}; do
        case $figure in
        8 | 9 | 1[0-4]) plans+=("$workloads/$((figure - 7))"-*.toml) ;;
        *) echo "error: the paper's experiments have no figure $figure; choose from 8 to 14" >&2 && exit 2 ;;
        esac
    done
done
[ ${#plans[@]} -gt 0 ] || plans=("$workloads"/[1-7]-*.toml "$workloads/threads.toml")

mkdir -p "$out"
results=()
for plan in "${plans[@]}"; do
    results+=("$out/$(basename "$plan" .toml).jsonl")
    "$memento" run "$plan" --results "${results[${#results[@]} - 1]}" ${flags[@]+"${flags[@]}"}
done
"$memento" report "${results[@]}" --output "$out/report.html" --plots "$out/plots"
"$memento" report "${results[@]}" --output "$out/tables.tex" --plots "$out/plots" --plot-format pdf
echo "The report is $out/report.html, and the figures are in $out/plots"
