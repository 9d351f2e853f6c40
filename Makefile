# Each target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv where it can be had, and else pip. Without bytecode every process would take many seconds to start.
install = { test -x $(BIN)/uv && $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python $(1); } \
	|| $(BIN)/pip install --quiet --compile $(1)
TEST_EXTRAS := .[test,cuda12]
PYTEST := $(BIN)/python -m compileall -q gpuret kernels cpu_fallback && $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo check test lint bench

demo: $(VENV)/.installed
	$(BIN)/gpuret demo

check: lint
	$(PYTEST) -m "not gpu and not slow"

test: $(VENV)/.installed-test
	$(PYTEST)

# mypy cannot follow the folder mapping of pyproject.toml, so it checks a copy laid out as installed.
lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -Rp gpuret build/typed/ && cp -Rp kernels cpu_fallback build/typed/gpuret/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p gpuret

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	-$(BIN)/pip install --quiet uv

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(call install,--editable .)
	touch $@

# The tests compile and execute the CUDA kernels, which needs the CUDA packages but no GPU.
$(VENV)/.installed-test: pyproject.toml | $(BIN)/pip
	$(call install,--editable "$(TEST_EXTRAS)")
	touch $@ $(VENV)/.installed

$(VENV)/.installed-bench: $(VENV)/.installed-test
	$(call install,--editable ".[bench]")
	-$(call install,artmie)
	touch $@
