PYTHON ?= python3
BIN := .venv/bin
COMMA := ,
# A machine with no C++ compiler gets one from PyPI.
EXTRAS := $(if $(shell command -v g++ || command -v clang++ || command -v c++),,[compiler])

# The tests start Python hundreds of times, and use little of the large packages that they install. So bytecode is
# written on first use, and not at the install.
unexport PYTHONDONTWRITEBYTECODE

# A warning in a kernel is an error in the tests.
PYTEST := OPENBLAS_NUM_THREADS=1 PARTICLES_CXXFLAGS='-Wall -Wextra -Werror' \
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all lint

demo: .venv/installed
	$(BIN)/particles run configs/channel.yaml --out runs/demo --overwrite
	$(BIN)/particles report runs/demo

test: .venv/installed-test
	$(PYTEST) -m 'not slow'

# All that `make test` leaves out: MPI, the GPU backend, sanitizers, MFEM, VTK and the long runs.
test-all: .venv/installed-test-all
	$(PYTEST) -m slow

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.$(EXTRAS)'
	touch $@

# uv unpacks several times faster than pip, but does not read pip's settings for a mirror.
.PRECIOUS: .venv/installed-%
.venv/installed-%: pyproject.toml | $(BIN)/pip
	test -x $(BIN)/uv || $(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[$*$(if $(EXTRAS),$(COMMA)compiler)]' || \
		$(BIN)/pip install --quiet --no-compile --editable '.[$*$(if $(EXTRAS),$(COMMA)compiler)]'
	touch $@
