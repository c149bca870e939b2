PYTHON ?= python3
BIN := .venv/bin
TESTS ?= book tests lib
# Notebooks start their kernel from the PATH. Matrices here are small, and threads only slow them.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OPENBLAS_NUM_THREADS := 1

.PHONY: book test refresh lint pages wheel lowest notebooks bench

book: .venv/installed
	$(BIN)/jupyter-book build . --all -W -n --keep-going

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadscope --nbval --nbval-current-env $(TESTS)

refresh: .venv/installed
	$(BIN)/python -m tools.refresh $(NOTEBOOKS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs `make book` first, and Chromium on the PATH.
pages: .venv/installed
	$(BIN)/pytest tests/site/check_pages.py tests/site/check_sliders.py

wheel: .venv/installed
	.ci/wheel

# Needs `make book` first.
notebooks: .venv/installed
	.ci/notebooks

lowest: .venv/installed
	PYTHON=$(BIN)/python .ci/lowest

bench: .venv/installed
	$(BIN)/python -m benchmarks.run $(TOPICS)

.venv/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
