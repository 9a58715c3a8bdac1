# Every target builds what it needs: the virtual environment and, on Linux, the system libraries.
PYTHON ?= python3
VENV ?= .venv
# Processes that run the tests.
JOBS ?= 2
BIN := $(VENV)/bin
# PyTorch is large, and only training needs it, so it gets an environment of its own.
TRAIN_VENV ?= .venv-train
OLDEST_VENV ?= .venv-oldest
NEWEST_VENV ?= .venv-newest
NEWEST_PYTHON ?= 3.14
WITH_DISPLAY := sh scripts/with-display.sh
INSTALL := -m pip install --disable-pip-version-check

.PHONY: demo test test-oldest test-newest lint constraints benchmark benchmark-quick pictures train train-quick

demo: $(VENV)/.demo
	@[ -z "$$DISPLAY$$WAYLAND_DISPLAY" ] || sh scripts/system-packages.sh || true
	$(BIN)/napari-ria demo

test: $(VENV)/.dev
	$(WITH_DISPLAY) $(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile $(ARGS)

# An old napari calls what today's libraries have deprecated; `make test` catches our own such calls.
test-oldest: $(OLDEST_VENV)/.ready
	$(WITH_DISPLAY) $(OLDEST_VENV)/bin/python -m pytest --numprocesses $(JOBS) --dist loadfile \
		-W ignore::DeprecationWarning $(or $(ARGS),tests/widgets)

# The newest release of everything. Some install only on a newer Python; h5py has no wheel for 3.15.
test-newest: | $(NEWEST_VENV)/bin/python
	$(NEWEST_VENV)/bin/python $(INSTALL) --quiet --upgrade --upgrade-strategy eager \
		--editable ".[all,test]"
	$(WITH_DISPLAY) $(NEWEST_VENV)/bin/python -m pytest --numprocesses $(JOBS) --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry src

# Run this after a change of dependencies. ARGS=--upgrade moves all of them to their newest releases.
constraints: | $(BIN)/pip
	$(BIN)/python $(INSTALL) --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11.1 \
		--no-annotate --custom-compile-command "make constraints" --output-file constraints.txt $(ARGS)

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ARGS)

benchmark-quick: $(VENV)/.dev
	$(BIN)/python -m benchmarks --quick $(ARGS)

pictures: $(VENV)/.dev
	$(WITH_DISPLAY) $(BIN)/python scripts/draw_pictures.py

train: $(TRAIN_VENV)/.ready
	$(TRAIN_VENV)/bin/python -m training $(ARGS)

train-quick: $(TRAIN_VENV)/.ready
	$(TRAIN_VENV)/bin/python -m training.trial

$(TRAIN_VENV)/.ready: pyproject.toml constraints.txt training/requirements.txt
	$(PYTHON) -m venv $(TRAIN_VENV)
	$(TRAIN_VENV)/bin/python $(INSTALL) --constraint constraints.txt --editable . \
		--requirement training/requirements.txt
	@touch $@

# On Linux, PyQt5 5.15.12 and 5.15.13 crash as soon as Qt reads any program's arguments.
$(OLDEST_VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/python $(INSTALL) --editable ".[test]" \
		"napari[pyqt5]==0.6.0" "PyQt5<5.15.12"
	@touch $@

$(NEWEST_VENV)/bin/python:
	python$(NEWEST_PYTHON) -m venv $(NEWEST_VENV) || \
		micromamba create --yes --quiet --prefix "$(abspath $(NEWEST_VENV))" \
			--channel conda-forge python=$(NEWEST_PYTHON) pip || \
		{ echo "Install python$(NEWEST_PYTHON) or micromamba."; exit 1; }

# Each stamp stands for the package, installed with these extras.
$(VENV)/.demo: EXTRAS = all
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.benchmark: EXTRAS = dev,benchmark
$(VENV)/.demo $(VENV)/.dev $(VENV)/.benchmark: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable ".[$(EXTRAS)]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
