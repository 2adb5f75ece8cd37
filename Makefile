PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
TEST_PROCESSES ?= 2
NEO4J_LATEST := 2026.08.1
NEO4J_OLDEST := 4.4.42

.PHONY: demo test lint types layers data test-oldest test-clients test-neo4j-4 test-neo4j-latest test-soak test-spark bench typed

# Build and query the two example graphs.
demo: $(VENV)/.installed
	@mkdir -p build
	$(BIN)/gramsim build examples/social -o build/social.gram
	$(BIN)/gramsim match build/social.gram '(p:Person)-[:LIKES]->(m:Post)-[:HAS_TAG]->(:Tag {name: "Mozart"})'
	$(BIN)/gramsim query build/social.gram 'MATCH (p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(t:Tag) RETURN t.name AS tag, count(DISTINCT p) AS fans ORDER BY fans DESC, tag'
	$(BIN)/gramsim build examples/library.ttl -o build/library.gram
	$(BIN)/gramsim query build/library.gram 'SELECT DISTINCT ?reader ?author { ?r :name ?reader ; :borrowed/:author/:name ?author } ORDER BY ?reader ?author'
	$(BIN)/gramsim draw build/social.gram '(p:Person)-[:LIKES]->(m:Post)-[:HAS_TAG]->(t:Tag)' -o build/social.html

# Every check. Tests that need Java, Chromium or the public data sets skip without them, and say why.
test: lint types layers
	$(BIN)/pytest -n $(TEST_PROCESSES) --dist loadfile $(PYTEST_ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.installed-test typed
	MYPYPATH=build/typed $(BIN)/mypy -p gramsim

layers: $(VENV)/.installed-test typed
	cd build/typed && $(BIN)/lint-imports --no-logo ../../pyproject.toml

# Fetch the public data sets that the TCK, W3C and workload tests need.
data: $(VENV)/.installed-test
	$(BIN)/python -m tests.support.public_sets

# The README's examples, the store and the server, with the oldest release of each dependency that pyproject.toml allows.
test-oldest: typed
	$(PYTHON) -m venv build/oldest
	$(PYTHON) tests/support/oldest.py > build/oldest/requirements.txt
	build/oldest/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--requirement build/oldest/requirements.txt pytest hypothesis
	PYTHONPATH=$(abspath build/typed) build/oldest/bin/pytest "tests/test_docs.py::test_examples[README.md]" \
		tests/adapters/server/test_command.py tests/grammar_engine/store/test_damage.py tests/grammar_engine/base

# The server with the Java driver, cypher-shell and langchain-neo4j, which are downloaded.
test-clients: $(VENV)/.installed-test
	GRAMSIM_TEST_CLIENTS=1 $(BIN)/pytest tests/adapters/server/test_clients.py $(PYTEST_ARGS)

# Pull, refresh, write, export, the plugin and the server, against the oldest release that they support.
test-neo4j-4: $(VENV)/.installed-test
	GRAMSIM_TEST_NEO4J_VERSION=$(NEO4J_OLDEST) $(BIN)/pytest tests/loaders/neo4j tests/adapters/neo4j \
		tests/adapters/plugin tests/adapters/server $(PYTEST_ARGS)

# Pull, refresh and write, and then follow the plugin, each for ten minutes while four clients change the database.
test-soak: $(VENV)/.installed-test
	$(BIN)/python -m tests.support.neo4j_soak $(SOAK_ARGS)
	$(BIN)/python -m tests.support.feed_soak $(SOAK_ARGS)

# The tests that use a Neo4j server, against the latest release, which needs Java 21.
test-neo4j-latest: $(VENV)/.installed-test
	GRAMSIM_TEST_NEO4J_VERSION=$(NEO4J_LATEST) $(BIN)/pytest tests/adapters/plugin tests/adapters/server \
		$$(grep -rl --include='test_*.py' --exclude-dir=plugin --exclude-dir=server neo4j_server tests) $(PYTEST_ARGS)

# All the Spark tests; `make test` leaves out the long ones.
test-spark: $(VENV)/.installed-test
	GRAMSIM_TEST_SPARK=all $(BIN)/pytest tests/adapters/spark

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[spark,$*]'
	@touch $@

# mypy and import-linter do not read the package mapping in pyproject.toml, so they get a tree of links.
typed:
	@mkdir -p build/typed/gramsim
	@for entry in api/*.py api/py.typed grammar_engine loaders adapters; do \
		ln -sfn ../../../$$entry build/typed/gramsim/$$(basename $$entry); done
