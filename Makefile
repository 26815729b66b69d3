PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint benchmark notebooks check-notebooks check-package check-oldest

demo: $(READY)
	$(BIN)/jaxlsw demo --out demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python -m benchmarks speed

notebooks: $(READY)
	$(BIN)/python .ci/notebooks.py --write

check-notebooks: $(READY)
	$(BIN)/python .ci/notebooks.py

check-package:
	PYTHON=$(PYTHON) bash .ci/package

check-oldest:
	PYTHON=$(PYTHON) bash .ci/oldest

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
