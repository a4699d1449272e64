PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEVICE ?= gpu
CUDA ?= cuda12
CLANG ?= clang++
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile
FLOOR_TESTS := tests/cli tests/io tests/problems tests/rounding tests/test_project.py \
  tests/kernels/test_interior.py tests/kernels/test_transformations.py \
  tests/front_ends/test_general.py tests/front_ends/test_parametric.py tests/methods/test_linear.py
KERNELS := $(shell find jaxmwu/kernels/src -type f)

.PHONY: demo test test-slow test-sanitized test-floors test-clang test-gpu gpu-install lint docs pictures bench-install bench-gpu gpu-check

# Installs what these extras need, without building the package again.
extras = $(BIN)/python -c "import sys, tomllib; \
  listed = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
  print(*(line for name in sys.argv[1:] for line in listed[name]), sep='\n')" $(1) \
  > $(VENV)/extras.txt && $(BIN)/python -m pip install --quiet -r $(VENV)/extras.txt

$(VENV)/built: pyproject.toml CMakeLists.txt $(KERNELS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=24"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed: $(VENV)/built
	$(call extras,test lint)
	touch $@

demo: $(VENV)/built
	$(BIN)/jaxmwu --version
	$(BIN)/jaxmwu run configs/quickstart.toml
	$(BIN)/jaxmwu run configs/study.toml

test: $(VENV)/installed
	$(PYTEST)

test-slow: $(VENV)/installed
	JAXMWU_TEST_OPTIMISED=1 $(BIN)/python -m pytest -q -n 2 -m slow

# The kernels' tests, on a build that allows no warning and has AddressSanitizer and UBSan.
test-sanitized: $(VENV)/installed
	rm -rf build/checked
	$(BIN)/python -m pip install --quiet --no-deps --target build/checked \
	  -C cmake.define.JAXMWU_CHECKED=ON -C install.strip=false .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 JAXMWU_TEST_BUILD=build/checked/jaxmwu/kernels \
	  $(PYTEST) tests/kernels -m "not slow and not own_process"

# What calls the dependencies most, with each at the least version that pyproject.toml allows.
# CVXPY's own floor for highspy is higher than ours, so it is installed without its dependencies.
# A newer version's pytest plugin would be missing from the older one, so none is loaded unasked.
test-floors: $(VENV)/installed
	$(BIN)/python -c "import tomllib; \
	  project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	  listed = project['dependencies'] + project['optional-dependencies']['cvxpy']; \
	  print(*(line.replace('>=', '==') for line in listed), sep='\n')" > $(VENV)/floors.txt
	install="$(BIN)/python -m pip install --quiet --no-warn-conflicts --target build/floors"; \
	cmp -s $(VENV)/floors.txt build/floors/floors.txt || { rm -rf build/floors && \
	  $$install $$(grep -v ^cvxpy $(VENV)/floors.txt) && \
	  $$install --no-deps $$(grep ^cvxpy $(VENV)/floors.txt) && cp $(VENV)/floors.txt build/floors; }
	PYTHONPATH=$(CURDIR)/build/floors PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
	  $(PYTEST) -p xdist.plugin $(or $(OPTIONS),$(FLOOR_TESTS))

# The kernels' answers from a build by Clang.
test-clang: $(VENV)/installed
	rm -rf build/clang
	CXX=$(CLANG) $(BIN)/python -m pip install --quiet --no-deps --target build/clang \
	  -C cmake.define.JAXMWU_REQUIRED=ON .
	JAXMWU_TEST_BUILD=build/clang/jaxmwu/kernels $(PYTEST) tests/kernels/test_answers.py \
	  tests/kernels/test_interior.py tests/kernels/test_networks.py tests/kernels/test_layer.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

bench-install: $(VENV)/built
	$(call extras,bench)

# Both refuse to run without a GPU, unless given DEVICE=cpu. CUDA=cuda13 picks the other extra.
gpu-install: $(VENV)/built
	if [ $(DEVICE) = gpu ] && command -v nvidia-smi; then $(call extras,$(CUDA)); fi
	$(BIN)/python -m tests.gpu.device $(DEVICE)

test-gpu: gpu-install $(VENV)/installed
	JAXMWU_TEST_DEVICE=$(DEVICE) $(BIN)/python -m pytest -q -n auto --maxprocesses 8 tests/gpu/test_*.py $(OPTIONS)

# For a smaller run: make bench-gpu OPTIONS="--set sweep.batch_size=8"
bench-gpu: gpu-install bench-install
	$(if $(filter cpu,$(DEVICE)),JAX_PLATFORMS=cpu) $(BIN)/jaxmwu run configs/gpu.toml $(OPTIONS)

# It needs no GPU, only XLA's compiler for one, which takes about 700 MB in build/.
gpu-check: $(VENV)/installed
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)"); \
	test -d build/cuda-$$version || $(BIN)/python -m pip install --quiet --no-deps \
	  --target build/cuda-$$version jax-cuda13-pjrt==$$version jax-cuda13-plugin==$$version \
	  nvidia-cuda-nvcc nvidia-nvvm; \
	JAX_PLATFORMS=cpu PYTHONPATH=build/cuda-$$version \
	  $(BIN)/python -m experiments.gpu_programs configs/scripts/gpu-programs.toml

docs: $(VENV)/built
	$(call extras,docs)
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/installed
	$(BIN)/python -m tests.support.pictures
