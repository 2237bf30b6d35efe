BIN := .venv/bin
DATA ?=

.PHONY: demo test test-all quick mutants chaos check kafka bench accuracy constraints

demo: .venv/.base
	@$(BIN)/cpd-flow demo

test: .venv/.test
	$(BIN)/pytest -q -n 5 --dist worksteal $(ARGS)

# With the long audits, both Kafka clients, and cold installs on both Pythons.
test-all: .venv/.test
	$(BIN)/pytest -q -n 4 --dist worksteal --all $(ARGS)

# All that needs no broker and takes a moment.
quick: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" $(ARGS)

# Makes each known privacy mistake in turn, in a copy of the package, and expects tests/privacy to fail.
mutants: .venv/.test
	$(BIN)/python -m tests.privacy.mutants $(ARGS)

chaos: .venv/.test
	$(BIN)/python -m tests.chaos $(ARGS)

check: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: .venv/.base
	@$(BIN)/python -m tests.support.broker $(PORT)

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.worker
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.released
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.million
	$(BIN)/python -m benchmarks.status
	$(BIN)/python -m benchmarks.pool_scale
	$(BIN)/python -m benchmarks.soak
	$(BIN)/python -m benchmarks.churn
	$(BIN)/python -m benchmarks.large_messages

# DATA is a folder of labelled series; docs/accuracy.md describes it. Without it, those parts are left out.
accuracy: .venv/.bench
	$(BIN)/python -m benchmarks.adaptive $(DATA)
	$(BIN)/python -m benchmarks.blind_spots $(DATA)
	$(BIN)/python -m benchmarks.sensors $(DATA)
	$(BIN)/python -m benchmarks.pools $(DATA)
	$(BIN)/python -m benchmarks.paper $(DATA)
	$(BIN)/python -m benchmarks.tuning
	$(BIN)/python -m benchmarks.false_alarms
	$(BIN)/python -m benchmarks.quality $(DATA)

constraints: .venv/.test .venv/.bench
	$(BIN)/pip freeze --all --exclude pip --exclude-editable > constraints.txt

$(BIN)/python:
	@python=$$(sh scripts/find-python) && echo "Setting up .venv with $$python" && "$$python" -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[$*]"
	@touch $@ .venv/.base
