PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test papers hidden checker bench

demo: .venv/installed
	$(BIN)/smsim run studies/demo.toml --out out/demo
	@echo "The figures are in out/demo/figures, and the report is out/demo/report.html."

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m compileall -q smsim
	$(BIN)/mypy & $(BIN)/pytest -q -n 2 --dist worksteal; tests=$$?; wait $$! && exit $$tests

papers: .venv/installed
	$(BIN)/python -m studies.papers

hidden: .venv/installed
	$(BIN)/python -m studies.hidden

checker: .venv/installed
	$(BIN)/python -m studies.checker

bench: .venv/installed
	$(BIN)/python -m compileall -q smsim
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ .venv/installed
