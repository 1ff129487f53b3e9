#!/usr/bin/env bash
# Runs a command with an Arm compiler and emulator on the path. Where they are missing, Debian's
# packages are unpacked into target/board, which needs no root and changes nothing else.
set -euo pipefail
tools=$(cd "$(dirname "$0")/../.." && pwd)/target/board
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
    echo "== Unpacking ${missing[*]} in target/board"
    mkdir -p "$tools"/{lists/partial,packages,bin}
    cd "$tools/packages"
    apt=(apt-get -qq -o "Dir::State::Lists=$tools/lists" -o "Dir::Cache=$tools/packages"
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install --simulate --no-install-recommends "${missing[@]}" |
        awk '/^Inst/ { print $2 }' | xargs "${apt[@]}" download
    for package in *.deb; do dpkg -x "$package" "$tree"; done
    cd "$OLDPWD"
    rm -r "$tools/packages" "$tools/lists"
    # Installing newlib would make these two links.
    if [ -d "$tree/usr/lib/arm-none-eabi" ]; then
        ln -sfn newlib "$tree/usr/lib/arm-none-eabi/lib"
        ln -sfn ../../include/newlib "$tree/usr/lib/arm-none-eabi/include"
    fi
    libraries="$tree/usr/lib/$(uname -m)-linux-gnu:$tree/lib/$(uname -m)-linux-gnu"
    for tool in "$tree"/usr/bin/{arm-none-eabi-gcc,qemu-system-arm}; do
        [ -x "$tool" ] || continue
        printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' "$libraries" "$tool" \
            >"$tools/bin/${tool##*/}"
        chmod +x "$tools/bin/${tool##*/}"
    done
fi
exec "$@"
