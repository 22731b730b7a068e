PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CIRHESTON := $(BIN)/cirheston
SANITIZED := --quiet -m gpu tests/gpu/test_threads.py -k 'the_sums or real_size'

# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce claims quick results test lint docs examples regression statistics engines kernels slow gpu thorough record calibration bench clean

reproduce: $(VENV)/.installed
	$(CIRHESTON) reproduce --out results/paper

claims: $(VENV)/.installed
	$(CIRHESTON) reproduce --claims --out results/claims

quick: $(VENV)/.installed
	$(CIRHESTON) reproduce --quick

results: reproduce claims
	$(CIRHESTON) minimal-error minimal --out results/minimal
	$(CIRHESTON) reproduce --explain --out results/paper-explained
	$(CIRHESTON) sweep feller-sweep --out results/feller-sweep
	$(CIRHESTON) sweep conjecture --out results/conjecture
	$(CIRHESTON) plot results/conjecture --model "model5 feller=0.5" --compensate 0.5
	$(CIRHESTON) simulate all-schemes --out results/all-schemes
	$(CIRHESTON) plot results/all-schemes
	$(CIRHESTON) simulate pairings --out results/pairings
	$(CIRHESTON) plot results/pairings --best
	$(CIRHESTON) plot results/pairings --cost --model model3
	$(CIRHESTON) bias option-bias --out results/option-bias
	$(CIRHESTON) bias weak-rates --out results/weak-rates
	$(CIRHESTON) bias cost --out results/cost
	$(CIRHESTON) plot results/cost --cost

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

examples: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal -m examples

regression: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto -m regression

statistics: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal -m 'statistics and not thorough'

engines: $(VENV)/.installed-engines
	$(BIN)/pytest --numprocesses auto --dist worksteal -m engines

kernels: $(VENV)/.installed-cuda
	$(BIN)/pytest --numprocesses auto --dist worksteal -m kernels

# The last five in one run, so that no core waits at the end of each.
slow: $(VENV)/.installed-engines $(VENV)/.installed-cuda
	$(BIN)/pytest --numprocesses auto --dist worksteal -m '(examples or regression or statistics or engines or kernels) and not thorough'

# compute-sanitizer comes with NVIDIA's CUDA toolkit. NVIDIA's Python packages ask the driver
# questions by calls that may fail, which it would count as errors. Any other such call raises.
SANITIZER := compute-sanitizer --error-exitcode 1 --report-api-errors no
gpu: $(VENV)/.installed-gpu
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal -m gpu tests/gpu
	$(SANITIZER) --tool memcheck $(BIN)/pytest $(SANITIZED)
	$(SANITIZER) --tool initcheck $(BIN)/pytest $(SANITIZED)
	$(BIN)/python -m benchmarks.gpu

thorough: $(VENV)/.installed-dev
	$(BIN)/pytest -m 'thorough or hypothesis' --hypothesis-profile thorough

record: $(VENV)/.installed-dev
	$(BIN)/pytest tests/recorded --regen-all

calibration: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.calibration prices
	$(BIN)/python -m benchmarks.calibration prices-in-law
	$(BIN)/python -m benchmarks.calibration advice
	$(BIN)/python -m benchmarks.calibration prices --own --count 120
	$(BIN)/python -m benchmarks.calibration advice --own --count 48
	$(BIN)/python -m benchmarks.heavy_tails
	$(BIN)/python -m benchmarks.own_bias shares 16
	$(BIN)/python -m benchmarks.own_bias errors
	$(BIN)/python -m benchmarks.own_bias gates
	$(BIN)/python -m benchmarks.own_bias right

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.verify

# runs/ is left alone: it may hold hours of work.
clean:
	rm -rf $(VENV) dist site .hypothesis .mypy_cache .pytest_cache .ruff_cache results/*/chunks
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

# Most installed modules are never imported, so compiling them all in advance is wasted time.
$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-bench: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	touch $@

# FinancePy pins old versions of our own dependencies, and runs with the new ones.
$(VENV)/.installed-engines: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --no-deps financepy==1.1.2
	touch $@

$(VENV)/.installed-cuda: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[cuda]'
	touch $@

$(VENV)/.installed-gpu: $(VENV)/.installed-cuda
	$(BIN)/pip install --quiet --disable-pip-version-check 'jax[cuda13]'
	touch $@
