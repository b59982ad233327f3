PYTHON ?= python3
BIN := .venv/bin
# Snakemake's jobs, and the tests, start the environment's own commands.
CALLERS_PATH := $(PATH)
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo paper reproduce benchmark million networks structure binary_tables modules calibration gpu wheels
.PHONY: test lint compile compare compare-quick pins

install: .venv/installed

demo: install
	$(BIN)/snakemake --cores all --configfile config/demo.yaml --quiet rules host reason
	@echo "Open results/demo/summary.html in a browser."

paper: install # without the comparison of methods, which is no part of the paper
	$(BIN)/snakemake --cores all --configfile config/paper.yaml

reproduce: install
	$(BIN)/snakemake --cores all

benchmark: install
	$(BIN)/snakemake benchmark --cores all --configfile config/benchmark.yaml

million networks structure binary_tables modules calibration: install
	$(BIN)/snakemake --cores all $@

# It uses the Python at hand, which must have CuPy, and no network. What that lacks can be brought along as wheels.
WHEELS ?= wheels
GPU_FIGURES ?= results/gpu.csv
gpu wheels: export PATH := $(CALLERS_PATH)
gpu:
	$(if $(wildcard $(WHEELS)/*.whl),$(PYTHON) -m pip install --quiet --no-index --no-deps --upgrade --target $(WHEELS)/site $(WHEELS)/*.whl)
	PYTHONPATH="src:$(WHEELS)/site:$$PYTHONPATH" $(PYTHON) tests/gpu_check.py $(GPU_FIGURES)

GPU_PYTHON ?= 3.12
wheels: # what `make gpu` needs beyond the usual scientific packages, for Linux on x86-64 with that version of Python
	$(PYTHON) -m pip download --quiet --no-deps --only-binary :all: --python-version $(GPU_PYTHON) --dest $(WHEELS) \
		--platform manylinux_2_28_x86_64 --platform manylinux2014_x86_64 \
		$$(grep -E '^(rustworkx|pydantic|pydantic-core|annotated-types|typing-extensions|typing-inspection)==' envs/requirements.txt)

compare compare-quick: install # with the frozen release
	PYTHONPATH=tests $(BIN)/python -m against_release.compare $(if $(findstring quick,$@),--quick)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

compile: install
	$(BIN)/python tests/compile_ahead.py

test: install
	$(MAKE) --jobs 2 --no-print-directory compile lint .venv/cupy/installed
	$(BIN)/pytest -n 2 --dist loadgroup

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@# pip compiles on one core, and the libraries' own tests too.
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' src .venv/lib
	touch $@

# The tests check the GPU back end against CuPy's source. It is kept off the import path.
.venv/cupy/installed: envs/requirements-cupy.txt .venv/installed
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --upgrade --target $(@D) --requirement $<
	mkdir -p $(@D) && touch $@

pins: # needs uv
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate \
		--upgrade --quiet --output-file envs/requirements.txt
