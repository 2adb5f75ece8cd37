PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: typed

# mypy and import-linter do not read the package mapping in pyproject.toml, so they get a tree of links.
typed:
	@mkdir -p build/typed/gramsim
	@for entry in api/*.py api/py.typed grammar_engine loaders adapters; do \
		ln -sfn ../../../$$entry build/typed/gramsim/$$(basename $$entry); done
