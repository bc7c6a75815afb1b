PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test compiled lint kafka chaos fuzz upgrade accuracy reproduce bench bench-page planning schemas reference pictures

demo: .venv/product  ## A simulated fleet on a live page; ARGS=--once prints a summary instead
	$(BIN)/rulstream demo $(ARGS)

# Three processes fill two cores, since tests on Kafka wait for half their time. tests/conftest.py orders the files.
test: .venv/test  ## Every check and test
	$(MAKE) --jobs 2 lint compiled
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -ra $(ARGS)

# Nearly every test needs these loops, which each process would else compile for itself.
compiled: .venv/test
	$(BIN)/rulstream compile linear

lint: .venv/test
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: .venv/product  ## Apache Kafka on loopback, until Ctrl-C; needs Java 17 and Maven
	$(BIN)/python -m deploy.kafka.broker $(ARGS)

chaos: .venv/test  ## The long fault run
	$(BIN)/python -m benchmarks.chaos $(ARGS)

upgrade: .venv/test  ## Workers of the first release, replaced one at a time under load
	$(BIN)/python -m benchmarks.chaos.upgrade $(ARGS)

fuzz: .venv/test  ## Oversized inputs, then ten minutes of damaged files; ARGS="--seconds 60" is shorter
	$(BIN)/python -m benchmarks.fuzz $(ARGS)

accuracy: .venv/test  ## The tables of docs/accuracy.md, changes.md, sensors.md, machines.md and regression.md; needs RULSTREAM_DATA
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.detection
	$(BIN)/python -m benchmarks.sensors
	$(BIN)/python -m benchmarks.thesis
	$(BIN)/python -m benchmarks.machines

reproduce: .venv/test  ## docs/papers.md
	$(BIN)/python -m benchmarks.reproduce

bench: .venv/test  ## The table of docs/speed.md
	$(BIN)/python -m benchmarks.speed $(ARGS)

bench-page: .venv/test  ## The fleet page with 10,000 units
	$(BIN)/python -m benchmarks.page

planning: .venv/test  ## The tables of docs/planning.md; needs RULSTREAM_DATA
	$(BIN)/python -m benchmarks.planning $(ARGS)

schemas: .venv/test  ## docs/schemas, from the message types
	$(BIN)/python -m docs.schemas.generate

reference: .venv/product  ## docs/python.md, from the docstrings
	$(BIN)/python -m docs.reference

pictures: .venv/test  ## The screenshots of docs/pictures; needs Chromium
	$(BIN)/python -m docs.pictures.generate

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[test]"
	touch $@ .venv/product
