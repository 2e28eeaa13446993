PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -q

# Set-up leaves byte code to the first import, which saves a minute as long as Python may keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test fast slow lint types setup wrappers installs

run: $(READY)
	$(BIN)/python examples/compare_protocols.py

# mypy uses one core for a minute, so it runs beside the tests.
test: lint
	$(MAKE) -j2 types fast

fast: $(READY)
	$(PYTEST) -m "not slow"

slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/shape $(BIN)/lint-imports

types: $(READY)
	$(BIN)/mypy

setup: $(READY)

# build/shape shows the folders under their import name, for mypy, import-linter and editors.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt torch==2.13.0
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev]"
	mkdir -p build/shape/feedback_games
	for folder in agents envs equilibria train; do ln -sfn ../../../$$folder build/shape/feedback_games/$$folder; done
	touch $@

# TorchRL and Tianshou get an environment of their own, because their pins differ from ours.
wrappers:
	$(PYTHON) -m venv build/wrappers
	build/wrappers/bin/pip install --quiet torch==2.13.0
	build/wrappers/bin/pip install --quiet torch==2.13.0 . torchrl tianshou
	build/wrappers/bin/python tests/wrappers.py

installs:
	$(PYTHON) tests/installs.py
