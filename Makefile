PYTHON ?= python3
BIN := .venv/bin
# pip compiles bytecode on one core, and for the libraries' own tests too.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib smsim || true

.PHONY: demo test docs accuracy methods papers hidden checker observation bench search kills likelihood

demo: .venv/installed
	$(BIN)/smsim run studies/demo.toml --out out/demo
	@echo "The figures are in out/demo/figures, and the report is out/demo/report.html."

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q smsim
	$(BIN)/mypy & $(BIN)/pytest -q -n 2 --dist worksteal; tests=$$?; wait $$! && exit $$tests

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict
	@echo "The manual is out/site/index.html. '$(BIN)/mkdocs serve' shows it with its search."

papers: .venv/installed
	$(BIN)/python -m studies.papers

hidden: .venv/installed
	$(BIN)/python -m studies.hidden

accuracy: .venv/installed
	$(BIN)/python -m studies.accuracy

checker: .venv/installed
	$(BIN)/python -m studies.checker

observation: .venv/installed
	$(BIN)/smsim run studies/morsomme_visits.toml --out out/morsomme_visits
	$(BIN)/smsim run studies/aalen_johansen.toml --out out/aalen_johansen

search: .venv/installed
	$(BIN)/python -m studies.search

kills: .venv/installed
	$(BIN)/python -m studies.kills

methods: .venv/installed
	for name in kernel bootstrap survfit estimand likelihood_ratio; do \
	    $(BIN)/smsim run studies/methods/$$name.toml --out out/methods/$$name || exit; done
	$(BIN)/python -m studies.methods.scipy_laws

# Exit code 3, an inconclusive verdict, does not stop the other studies.
likelihood: .venv/installed
	for study in clocks delayed_entry panel; do \
	  $(BIN)/smsim run studies/likelihood/$$study.toml --out out/likelihood/$$study || [ $$? = 3 ] || exit; \
	done

bench: .venv/installed
	$(BIN)/python -m compileall -q smsim
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[dev]"
	@$(COMPILE)
	@touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[docs]"
	@$(COMPILE)
	@touch $@ .venv/installed
