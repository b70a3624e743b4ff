#!/usr/bin/env bash
# Builds the tests for aarch64 and runs them under qemu, on Debian for x86-64. Arguments go to `cargo test`.
#
# Debian's Rust packages are unpacked into target/aarch64-toolchain, so the installed toolchain is left
# alone. Emulated times mean nothing. With --env it only prints the variables that Cargo needs.
set -euo pipefail
cd "$(dirname "$0")/.."

toolchain=${AARCH64_TOOLCHAIN:-$PWD/target/aarch64-toolchain}
sudo=()
[ "$(id -u)" = 0 ] || sudo=(sudo)

if ! [ -e "$toolchain/ready" ]; then
    "${sudo[@]}" dpkg --add-architecture arm64
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" apt-get install -y -qq gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
    # The compiler's own library has its version in its name, and brings the LLVM that it needs.
    library=$(apt-cache depends rustc-web | sed -n 's/.*Depends: \(libstd-rust-web-dev\)$/\1/p' | xargs apt-cache depends |
        sed -n 's/.*Depends: \(libstd-rust-web-[0-9.]*\)$/\1/p')
    apt-cache depends "$library" | sed -n 's/.*Depends: \(libllvm.*\)/\1/p' | xargs -r "${sudo[@]}" apt-get install -y -qq
    mkdir -p "$toolchain"
    (
        cd "$toolchain"
        apt-get download -qq rustc-web "$library" libstd-rust-web-dev libstd-rust-web-dev:arm64
        for package in *.deb; do dpkg -x "$package" . && rm "$package"; done
        touch ready
    )
fi >&2

# The tests of the command line start the binary through this.
binary=${CARGO_TARGET_DIR:-$PWD/target}/aarch64-unknown-linux-gnu/debug/memento
printf '#!/bin/sh\nexec qemu-aarch64 -L /usr/aarch64-linux-gnu "%s" "$@"\n' "$binary" >"$toolchain/memento"
chmod +x "$toolchain/memento"

variables=(
    "RUSTC=$toolchain/usr/bin/rustc"
    "LD_LIBRARY_PATH=$toolchain/usr/lib/x86_64-linux-gnu:$toolchain/usr/lib"
    CARGO_BUILD_TARGET=aarch64-unknown-linux-gnu
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64
    QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
    "MEMENTO_EMULATED=$toolchain/memento"
)
if [ "${1:-}" = --env ]; then
    printf '%s\n' "${variables[@]}"
else
    env "${variables[@]}" cargo test --locked "$@"
fi
