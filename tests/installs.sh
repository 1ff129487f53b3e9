#!/usr/bin/env bash
# Installs the wheel, the sdist and the committed checkout, each in a clean environment outside
# the checkout, and runs the demo and an export. Then runs the tests on the oldest dependencies
# we declare.
set -euo pipefail
python=${1:-python3}
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset VIRTUAL_ENV PYO3_PYTHON
export CARGO_TARGET_DIR="$scratch/target"

install() {
    echo "== $*"
    rm -rf env
    "$python" -m venv env
    env/bin/pip install --quiet "$@"
    env/bin/muse demo
    env/bin/muse export "$root/tests/models/v3-scanner.muse" -o out
    cc -std=c99 out/*.c -lm -o out/example
    out/example </dev/null
}

install "$root"/dist/*.tar.gz
install "git+file://$root"
install "$root"/dist/*.whl
if [ -f "$root/../shared/data/uea/NATOPS_TRAIN.ts" ]; then
    env/bin/muse demo "$root/../shared/data/uea/NATOPS"
fi

oldest=$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' "$root/pyproject.toml")
# shellcheck disable=SC2086 # One argument for each requirement.
install "$root"/dist/*.whl $oldest pytest pytest-timeout hypothesis 'pandas<2.3' polars \
    'matplotlib<3.10' jinja2 openpyxl python-calamine 'pyarrow<17'
cd "$root"
"$scratch/env/bin/pytest" -q tests -p no:cacheprovider
