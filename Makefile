PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# The marketplace's published equilibria were found without AVX-512, whose rounding can lead its solver to others.
AVX2 := $(if $(filter x86_64,$(shell uname -m)),OPENBLAS_CORETYPE=Haswell NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR")
PYTEST := $(AVX2) OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -q
TORCH := 2.13.0
TORCH_CPU_INDEX ?= https://download.pytorch.org/whl/cpu

# $(call torch,PIP,VERSION) takes PyTorch's CPU build from pip's own sources or from PyTorch's, and else the usual one.
define torch
@echo "Installing PyTorch $(2), without CUDA if that can be had."
@$(1) install --no-compile --no-deps "torch==$(2)+cpu" 2>/dev/null \
|| $(1) install --no-compile --no-deps --retries 0 --timeout 20 --index-url $(TORCH_CPU_INDEX) "torch==$(2)" 2>/dev/null \
|| { echo "No CPU build can be had. On Linux the usual one brings about 3 GB of CUDA."; $(1) install --no-compile --no-deps "torch==$(2)"; }
endef

# Set-up leaves byte code to the first import, which saves a minute as long as Python may keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test fast slow lint types docs setup wrappers installs lowest

run: $(READY)
	$(BIN)/python examples/emerging_tactics.py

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

# Any warning fails the build. It starts afresh, since Sphinx warns only of the pages that it reads again.
docs: $(READY)
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs . build/docs
	@echo "Open build/docs/index.html"

setup: $(READY)

# build/shape shows the folders under their import name, for mypy, import-linter and editors.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(call torch,$(BIN)/pip,$(TORCH))
	$(BIN)/pip install --no-compile -c constraints.txt -e ".[dev,docs]"
	mkdir -p build/shape/feedback_games
	for folder in agents envs equilibria train; do ln -sfn ../../../$$folder build/shape/feedback_games/$$folder; done
	touch $@

# TorchRL, Tianshou and RLlib get an environment of their own, because their pins differ from ours.
wrappers:
	$(PYTHON) -m venv build/wrappers
	$(call torch,build/wrappers/bin/pip,$(TORCH))
	build/wrappers/bin/pip install torch==$(TORCH) . torchrl tianshou "ray[rllib]"
	build/wrappers/bin/python tests/installing/wrappers.py
	build/wrappers/bin/python tests/installing/rllib.py

installs:
	$(PYTHON) tests/installing/installs.py

# The quick tests, with every dependency at its declared lower bound.
lowest:
	$(PYTHON) -m venv build/lowest
	$(PYTHON) tests/installing/lowest.py > build/lowest/constraints.txt
	$(call torch,build/lowest/bin/pip,$$(sed -n s/^torch==//p build/lowest/constraints.txt))
	build/lowest/bin/pip install --no-compile -c build/lowest/constraints.txt -e ".[dev]"
	OMP_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/cache build/lowest/bin/pytest -n 2 --dist worksteal -q -m "not slow"
