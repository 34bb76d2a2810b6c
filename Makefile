PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
VALIDATIONS = paper references honesty random_systems studies kills
VALIDATIONS += exact_pairs named potentials clusters droplets springs oscillators symmetries levels tritons trinucleons spreads
BENCHMARKS = gaussians efficiency threads deadline guided scan release

.PHONY: run test lint figures validate validate-slow bench

run: $(VENV)/.installed
	$(BIN)/mcfqmc run configs/helium4.yaml
	@$(BIN)/mcfqmc plot runs/helium4.h5 --output runs/helium4 > /dev/null
	@echo "The summary figure is runs/helium4/summary.png"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: $(VENV)/.installed
	for name in ground first_excited second_excited helium4; do \
	  $(BIN)/mcfqmc run configs/paper/$$name.yaml --output runs/paper/$$name.h5 && \
	  $(BIN)/mcfqmc plot runs/paper/$$name.h5 --output runs/paper/$$name || exit 1; \
	done

validate: validate-slow $(VALIDATIONS:%=validate-%)

validate-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -q -m slow

validate-%: $(VENV)/.installed
	$(BIN)/python -m validation.$* $(ARGS)

# It needs root and Debian's packages, which it names if they are missing.
validate-slurm: $(VENV)/.installed-dev

bench: $(BENCHMARKS:%=bench-%)

bench-%: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.$* $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@

.PRECIOUS: $(VENV)/.installed-%
.NOTPARALLEL:
