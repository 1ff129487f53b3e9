#!/usr/bin/env bash
# Runs a command where cargo can build and test for aarch64, and `python-aarch64` is an emulated
# Python with muse's dependencies. What is missing is unpacked into target/neon.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
source "$root/benches/debian.sh"
tools=$root/target/neon
triple=aarch64-unknown-linux-gnu
export PATH="$PATH:$tools/bin"

stop() {
    echo "test-neon: $*" >&2
    exit 1
}
has() { command -v "$1" >/dev/null; }
has_std() { compgen -G "$("$1" --print target-libdir --target $triple)/libstd-*.rlib" >/dev/null; }

case $(uname -m) in aarch64 | arm64) stop "this machine has NEON, so make test covers it" ;; esac
has apt-get || stop "the arm64 Python comes from Debian's packages, and there is no apt-get here"

missing=()
has aarch64-linux-gnu-gcc || missing+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
has qemu-aarch64 || missing+=(qemu-user)
if [ ${#missing[@]} -gt 0 ]; then
    unpack "$tools/unpacked" "$(dpkg --print-architecture)" "${missing[@]}"
    wrap "$tools" aarch64-linux-gnu-gcc '--sysroot=$tree'
    wrap "$tools" qemu-aarch64
fi

if ! has_std "${RUSTC:-rustc}"; then
    # A standard library serves only the compiler that built it, so both are Debian's.
    rust=$tools/rust
    if [ ! -x "$rust/bin/rustc" ]; then
        trap 'stop "found no Rust for aarch64; run rustup target add $triple"' ERR
        unpack "$rust/unpacked" "$(dpkg --print-architecture)" rustc-web
        unpack "$rust/unpacked" arm64 libstd-rust-web-dev/alone
        trap - ERR
        wrap "$rust" rustdoc '--sysroot=$tree/usr'
        wrap "$rust" rustc '--sysroot=$tree/usr'
    fi
    export RUSTC=$rust/bin/rustc RUSTDOC=$rust/bin/rustdoc
fi

if [ ! -x "$tools/bin/python-aarch64" ]; then
    unpack "$tools/arm64" arm64 python3-minimal libpython3-stdlib libstdc++6
    # Where a package has only /usr/lib, the loader is still looked for in /lib.
    [ -e "$tools/arm64/lib" ] || ln -s usr/lib "$tools/arm64/lib"
    mkdir -p "$tools/bin"
    cat >"$tools/bin/python-aarch64" <<'END'
#!/bin/sh
tools=${0%/bin/*}
export PYTHONHOME="$tools/arm64/usr" PYTHONPATH="${PYTHONPATH:+$PYTHONPATH:}$tools/wheels"
exec qemu-aarch64 -L "$tools/arm64" "$tools/arm64/usr/bin/python3" -s "$@"
END
    chmod +x "$tools/bin/python-aarch64"
fi

wanted=$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)",/\1/p' "$root/pyproject.toml")
if [ "$wanted" != "$(cat "$tools/wheels/requirements.txt" 2>/dev/null)" ]; then
    echo "== Installing muse's dependencies for aarch64 in $tools/wheels"
    rm -rf "$tools/wheels"
    version=$(python-aarch64 -c 'import platform; print(platform.python_version())')
    # shellcheck disable=SC2086 # One argument for each requirement.
    "${PYO3_PYTHON:-python3}" -m pip install --quiet --no-compile --target "$tools/wheels" \
        --no-warn-conflicts --only-binary :all: --python-version "$version" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 $wanted
    echo "$wanted" >"$tools/wheels/requirements.txt"
fi

# Another compiler in the usual folder would make the next build for this machine start again.
export CARGO_TARGET_DIR=$tools/build CARGO_BUILD_TARGET=$triple
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64 QEMU_LD_PREFIX=$tools/arm64
exec "$@"
