PYTHON ?= python3
BIN := .venv/bin
# A machine with no C++ compiler gets one from PyPI.
EXTRAS := $(if $(shell command -v g++ || command -v clang++ || command -v c++),,[compiler])

# The tests start Python hundreds of times, and use little of the large packages that they install. So bytecode is
# written on first use, and not at the install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/particles run configs/channel.yaml --out runs/demo --overwrite
	$(BIN)/particles report runs/demo

test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.$(EXTRAS)'
	touch $@

# uv unpacks these 2 GB several times faster than pip, but does not read pip's settings for a mirror.
.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[test]' || \
		$(BIN)/pip install --quiet --no-compile --editable '.[test]'
	touch $@
