#!/usr/bin/env bash
# Runs a command with an Arm compiler and emulator on the path. Where they are missing, Debian's
# packages are unpacked into target/board.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
source "$root/benches/debian.sh"
tools=$root/target/board
tree=$tools/unpacked
export PATH="$PATH:$tools/bin"

missing=()
command -v arm-none-eabi-gcc >/dev/null || missing+=(gcc-arm-none-eabi libnewlib-arm-none-eabi)
command -v qemu-system-arm >/dev/null || missing+=(qemu-system-arm)
if [ ${#missing[@]} -gt 0 ]; then
    if ! command -v apt-get >/dev/null; then
        echo "install arm-none-eabi-gcc with newlib, and qemu-system-arm" >&2
        exit 1
    fi
    unpack "$tree" "$(dpkg --print-architecture)" "${missing[@]}"
    # Installing newlib would make these two links.
    if [ -d "$tree/usr/lib/arm-none-eabi" ]; then
        ln -sfn newlib "$tree/usr/lib/arm-none-eabi/lib"
        ln -sfn ../../include/newlib "$tree/usr/lib/arm-none-eabi/include"
    fi
    wrap "$tools" arm-none-eabi-gcc
    wrap "$tools" qemu-system-arm
fi
exec "$@"
