# Every target sets up what it needs, given Python 3.11 or later and Rust.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test lint fmt build bench bench-stages dist test-dist test-board test-neon

demo: build
	@echo "== Running the demo"
	@$(BIN)/muse demo $(DATA)

test: lint
	cargo test --locked
	$(BIN)/pytest

# ruff sorts imports by which files exist, and its cache does not notice when one moves.
lint: $(VENV)/.dev build
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml muse._core

fmt: $(VENV)/.dev
	cargo fmt
	$(BIN)/ruff check --no-cache --fix-only
	$(BIN)/ruff format

# Rewrites docs/benchmarks.md and docs/benchmarks.csv. ONLY="speed accuracy" measures just those
# sections again, and FLAGS go to `python -m benches`.
bench: $(VENV)/.dev build
	@test -n "$(DATA)" || { echo "usage: make bench DATA=folder-of-ts-files" >&2; exit 2; }
	bash benches/board/tools.sh $(BIN)/python -m benches $(DATA) $(addprefix --only ,$(ONLY)) $(FLAGS)

# Exports a classifier and a scanner, and runs them on an emulated Cortex-M4F.
test-board: build
	bash benches/board/tools.sh $(BIN)/python -m benches.board

# Runs the core's tests on an emulated aarch64, where models saved here must also score the same.
test-neon: build
	bash tests/neon/tools.sh bash tests/neon/run.sh $(BIN)/python

bench-stages: $(VENV)/.dev build
	$(BIN)/python -m benches.stages

dist: $(VENV)/.tools
	rm -rf dist
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/maturin sdist --out dist

test-dist: dist
	bash tests/installs.sh $(PYTHON)

# `maturin develop` would install the dev group too, so pip makes the editable install.
build: $(VENV)/.tools
	@echo "== Compiling the Rust core and installing muse in $(VENV); the first time takes a minute or two"
	@PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pip install --quiet --no-build-isolation \
		--config-settings build-args=--locked --editable .

$(VENV)/.tools:
	@echo "== Making $(VENV), with pip and maturin"
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	@touch $@

$(VENV)/.dev: pyproject.toml $(VENV)/.tools
	@echo "== Installing the tools for tests and benchmarks"
	@$(BIN)/python -m pip install --quiet --group dev
	@touch $@
