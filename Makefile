PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile

.PHONY: demo test test-slow lint docs pictures bench-install bench-gpu gpu-check

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=24"
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/jaxmwu run configs/quickstart.toml

test: $(VENV)/installed
	$(PYTEST)

test-slow: $(VENV)/installed
	JAXMWU_TEST_OPTIMISED=1 $(BIN)/python -m pytest -q -n 2 -m slow

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench-install: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[bench]"

# For a smaller run: make bench-gpu OPTIONS="--set sweep.batch_size=8"
bench-gpu: bench-install
	if command -v nvidia-smi; then $(BIN)/python -m pip install --quiet --editable ".[cuda]"; fi
	$(BIN)/jaxmwu run configs/gpu.toml $(OPTIONS)

# It needs no GPU, only XLA's compiler for one, which takes about 700 MB in build/.
gpu-check: $(VENV)/installed
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)"); \
	test -d build/cuda-$$version || $(BIN)/python -m pip install --quiet --no-deps \
	  --target build/cuda-$$version jax-cuda13-pjrt==$$version jax-cuda13-plugin==$$version \
	  nvidia-cuda-nvcc nvidia-nvvm; \
	JAX_PLATFORMS=cpu PYTHONPATH=build/cuda-$$version \
	  $(BIN)/python -m experiments.gpu_programs configs/scripts/gpu-programs.toml

docs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/installed
	$(BIN)/python -m experiments.pictures
