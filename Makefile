# Every target sets up what it needs, given Python 3.10 or later and Rust.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test lint fmt build bench bench-stages dist test-dist

demo: build
	$(BIN)/muse demo $(DATA)

test: lint
	cargo test --locked
	$(BIN)/pytest

lint: $(VENV)/.dev build
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml muse._core

fmt: $(VENV)/.dev
	cargo fmt
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

# Rewrites docs/benchmarks.md. ONLY="peers scale" measures just those sections again.
bench: $(VENV)/.dev build
	@test -n "$(DATA)" || { echo "usage: make bench DATA=folder-of-ts-files" >&2; exit 2; }
	$(BIN)/python -m benches $(DATA) $(addprefix --only ,$(ONLY))

bench-stages: build
	$(BIN)/python -m benches.stages

dist: $(VENV)/.tools
	rm -rf dist
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/maturin sdist --out dist

test-dist: dist
	bash tests/installs.sh $(PYTHON)

build: $(VENV)/.tools
	$(BIN)/maturin develop --release --locked --quiet

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	touch $@

$(VENV)/.dev: pyproject.toml $(VENV)/.tools
	$(BIN)/python -m pip install --quiet --group dev
	touch $@
