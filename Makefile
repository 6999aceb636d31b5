PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# pyhgf needs Python 3.12 or 3.13, and the newest JAX needs 3.12 or later.
NEWER_PYTHON ?= $(shell sh .ci/newer-python)

.PHONY: demo test test-oldest gpu-check lint notebooks wheel bench

demo: $(VENV)/.package
	$(BIN)/uhgf demo --overwrite

test: $(VENV)/.tools
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile @tests/quick.txt

gpu-check: .venv-gpu/.installed
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 .venv-gpu/bin/python -m benchmarks.gpu_check

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Add SAVE=--inplace to keep the new outputs.
notebooks: $(VENV)/.tools
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --timeout 900 $(SAVE) notebooks/*.ipynb

wheel: $(VENV)/.tools
	bash .ci/check-wheel $(abspath $(BIN))/python

bench: $(VENV)/.tools .venv-pyhgf/.installed .venv-beside/.installed
	$(MAKE) .venv-newest/.tools VENV=.venv-newest PYTHON=$(NEWER_PYTHON)
	$(BIN)/python -m benchmarks.against_pyhgf .venv-pyhgf/bin/python .venv-beside/bin/python .venv-newest/bin/python
	$(BIN)/python -m benchmarks.against_pyhgf .venv-pyhgf/bin/python $(BIN)/python --only first
	$(BIN)/python -m benchmarks.scaling
	.venv-newest/bin/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.posterior_speed
	.venv-newest/bin/python -m benchmarks.posterior_speed
	$(BIN)/python -m benchmarks.waiting
	.venv-newest/bin/python -m benchmarks.waiting
	$(BIN)/python -m benchmarks.siblings
	.venv-newest/bin/python -m benchmarks.siblings

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.package
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable '.[excel]' $$($(PYTHON) .ci/lower-bounds) \
		'pytest>=8.2' pytest-xdist hypothesis mpmath groupBMC
	touch $@

.venv-gpu/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/python -m pip install --quiet --editable .
	version=$$(.venv-gpu/bin/python -c 'import jax; print(jax.__version__)') && .venv-gpu/bin/python -m pip install \
		--quiet jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

.venv-pyhgf/.installed:
	@test -n "$(NEWER_PYTHON)" || { echo "No Python 3.12 or 3.13 found. Pass NEWER_PYTHON=/path/to/python."; exit 2; }
	$(NEWER_PYTHON) -m venv .venv-pyhgf
	.venv-pyhgf/bin/python -m pip install --quiet pyhgf==0.3.2
	touch $@

# The default JAX on pyhgf's Python, so that both sides pay the same to import NumPy and ml_dtypes.
.venv-beside/.installed: $(VENV)/.package .venv-pyhgf/.installed
	$(NEWER_PYTHON) -m venv .venv-beside
	.venv-beside/bin/python -m pip install --quiet --editable . $$($(BIN)/python -m pip freeze | grep -E '^jax(lib)?==')
	touch $@
