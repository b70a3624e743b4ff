#!/usr/bin/env bash
# Downloads the paper's real data sets into DIR and verifies their checksums. They stay compressed,
# which memento reads as it is. Files that are already there and intact are kept.
#
#     scripts/download-data.sh DIR [MANIFEST]
set -euo pipefail

folder=${1:?usage: download-data.sh DIR [MANIFEST]}
manifest=${2:-$(dirname "$0")/sosd.manifest}

checksum() {
    if command -v md5sum >/dev/null; then md5sum <"$1" | cut -d ' ' -f 1; else md5 -q "$1"; fi
}

mkdir -p "$folder"
while read -r name expected url || [ -n "$name" ]; do
    case $name in '' | '#'*) continue ;; esac
    file=$folder/$name
    if [ -f "$file" ] && [ "$(checksum "$file")" = "$expected" ]; then
        echo "$file is already there"
        continue
    fi
    trap 'rm -f "$file.partial"' EXIT
    curl --fail --location --retry 3 --progress-bar --output "$file.partial" --url "$url"
    found=$(checksum "$file.partial")
    if [ "$found" != "$expected" ]; then
        echo "error: $url has the checksum $found instead of $expected; try again, or check $manifest" >&2
        exit 1
    fi
    mv "$file.partial" "$file"
    echo "$file is verified"
done <"$manifest"
