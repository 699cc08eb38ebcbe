PYTHON ?= python3
VENV ?= .venv
DEV_EXTRAS ?= test,lint
BIN := $(VENV)/bin
KERNELS := setup.py pyproject.toml $(wildcard csrc/*)
SCRIPTS := .ci/run $(shell find recipes tests -name '*.sh')

.PHONY: install demo test lint fuzz test-asan benchmark clean

install: $(VENV)/installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Each install compiles the kernels, so the tests and the linters share one.
$(VENV)/installed-dev: EXTRAS := $(DEV_EXTRAS)
$(VENV)/installed-bench: EXTRAS := bench
$(VENV)/installed-%: $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@ $(VENV)/installed

demo: install
	PYTHON=$(abspath $(BIN))/python recipes/digits/demo.sh exp/demo

# Skips are left out of the list, as tests/conftest.py sums them up.
test: $(VENV)/installed-dev
	$(BIN)/python -m pytest --numprocesses=auto --dist=worksteal --quiet -rfE

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/shellcheck --external-sources $(SCRIPTS)

fuzz: $(VENV)/installed-dev
	HMMTOK_FUZZ_EXAMPLES=1500 $(BIN)/python -m pytest --numprocesses=auto --quiet tests/io/test_fuzz.py

# In a copy, so that the checkout keeps its ordinary kernels.
test-asan: $(VENV)/installed-dev
	rm -rf build/asan && mkdir -p build/asan
	cp -R $(filter-out csrc/%,$(KERNELS)) README.md LICENSE conf csrc hmmtok recipes tests build/asan
	cd build/asan && rm hmmtok/*.so && HMMTOK_SANITIZE=1 $(abspath $(BIN))/python -m pip install --quiet --no-deps --target site .
	cd build/asan && cp site/hmmtok/*.so hmmtok && \
	  LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	  $(abspath $(BIN))/python -m pytest --quiet --capture=sys tests/kernels tests/features tests/hmm

benchmark: $(VENV)/installed-bench
	$(BIN)/python benchmarks/speed.py "$(HMMTOK_CORPORA)" exp/benchmark

clean:
	rm -rf build dist exp/demo hmmtok/*.so *.egg-info $(VENV)
