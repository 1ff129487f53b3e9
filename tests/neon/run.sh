#!/usr/bin/env bash
# `make test-neon`, inside tools.sh: the core's tests on an emulated aarch64, and then the scores
# there of models that this machine saved.
set -euo pipefail
python=${1:-python3}
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

echo "== The core's tests, for $CARGO_BUILD_TARGET"
cargo test --locked

echo "== Building muse for $CARGO_BUILD_TARGET"
PYO3_BUILD_EXTENSION_MODULE=1 cargo build --locked --release --features python
tar -C python --exclude '*.so' --exclude __pycache__ -c muse | tar -C "$scratch" -x
cp "$CARGO_TARGET_DIR/$CARGO_BUILD_TARGET/release/libmuse.so" "$scratch/muse/_core.abi3.so"

echo "== Saving models here, and scoring with them there"
"$python" tests/neon/scores.py save "$scratch"
PYTHONPATH=$scratch python-aarch64 tests/neon/scores.py check "$scratch"
