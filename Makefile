# Each target sets up what it needs in a local virtual environment, one for each Python.
PYTHON ?= python3
VENV := .venv/$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
BIN := $(VENV)/bin

# GenJAX needs Python 3.12. Without one, the benchmarks leave it out.
GENJAX_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) $(shell command -v python3.12))

.PHONY: demo test test-long docs notebooks wheel bench

demo: $(VENV)/with-examples
	$(BIN)/python -m examples.demo

test: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto

test-long: $(VENV)/with-test
	$(BIN)/pytest -q -n auto tests --all-cases -m "one_in or slow"
	$(BIN)/python -m tests.random_programs --programs 2000 --workers 2
	$(BIN)/python -m tests.random_programs --programs 1000 --workers 2 --thresholds
	$(BIN)/python -m tests.random_programs --programs 500 --workers 2 --keys
	$(BIN)/python -m tests.random_programs --programs 100 --workers 2 --masks
	$(BIN)/python -m tests.engine.chains.generated --chains 500
	$(BIN)/python -m tests.analysis.smoothness.generated --expressions 5000
	$(BIN)/python -m tests.distributions.sweep

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/with-docs $(VENV)/with-examples
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute notebooks/*.ipynb

wheel:
	PYTHON=$(PYTHON) bash .ci/wheel

bench: $(VENV)/with-test $(VENV)/with-peers .venv/pyro/ready $(if $(GENJAX_PYTHON),.venv/genjax/ready)
	$(BIN)/python -m benchmarks.speed --pyro .venv/pyro/bin/python $(if $(GENJAX_PYTHON),--genjax .venv/genjax/bin/python)
	$(BIN)/python -m benchmarks.thresholds
	$(BIN)/python -m benchmarks.loops
	$(BIN)/python -m benchmarks.chains
	$(BIN)/python -m benchmarks.bounds
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.choosing
	$(BIN)/python -m benchmarks.sampling
	$(BIN)/python -m benchmarks.variance

$(VENV)/with-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

.venv/pyro/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet torch==2.13.0 pyro-ppl
	touch $@

.venv/genjax/ready:
	$(GENJAX_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet genjax==1.0.14
	touch $@
