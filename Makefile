PYTHON ?= python3
BIN := .venv/bin
SLOW := tests/console tests/faults tests/cluster tests/project/test_install.py tests/project/test_compose.py
TESTS := $(addprefix --ignore=,$(SLOW))
PROGRAMS := curl postgresql
SLOW_PROGRAMS := chromium pgbouncer
# The fast tests commit thousands of times, and a folder in memory spares them the wait for the disk. It must have 4 GB
# free, and let Node load a native module. The slow tests, which crash daemons and damage files, keep to the disk.
IN_MEMORY = $(shell grep -s ' /dev/shm ' /proc/mounts | grep -qv noexec && df -Pk /dev/shm | awk '$$4 + 0 > 4e6 {print $$6}')
SCRATCH = $(if $(IN_MEMORY),TMPDIR=$${TMPDIR:-$(IN_MEMORY)})
PYTEST = $(SCRATCH) $(BIN)/pytest -q -n 3 --dist worksteal -o tmp_path_retention_policy=failed
# The tests start hundreds of processes, and each would otherwise compile kbd anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow pytest programs lint lowest soak fuzz releases bench clean

demo: .venv/.kbd
	$(BIN)/python examples/demo.py

# The Python packages, the JavaScript client and the system's programs are installed side by side.
test:
	$(MAKE) -j 3 lint pytest

test-slow:
	$(MAKE) -j 2 pytest TESTS="$(SLOW)" PROGRAMS="$(PROGRAMS) $(SLOW_PROGRAMS)" SCRATCH=

pytest: .venv/.dev programs
	$(PYTEST) $(TESTS)

# This waits for the JavaScript client, which may have to install npm, because apt takes one request at a time.
programs: clients/js/.built
	for program in $(PROGRAMS); do tools/need $$program || exit; done

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests once more, against the oldest release of each dependency that pyproject.toml allows.
lowest: PROGRAMS += $(SLOW_PROGRAMS)
lowest: .venv/.dev programs
	rm -rf build/lowest
	$(PYTHON) -m venv build/lowest
	$(BIN)/python tools/floors.py > build/lowest/floors.txt
	build/lowest/bin/pip install -q -c build/lowest/floors.txt -e '.[test]'
	build/lowest/bin/pytest -q -n 3 --dist worksteal

soak: .venv/.dev
	tools/need postgresql
	KBD_TEST_KILLS=200 KBD_TEST_ROUNDS=$(or $(ROUNDS),15) KBD_TEST_SEED=$(or $(SEED),0) \
		$(BIN)/pytest -q -n 2 --timeout 3600 tests/faults/test_kill.py tests/faults/test_soak.py

# `make test` runs a quarter of each property test's seeds. SCALE=1 runs them all, and a larger scale adds new ones.
fuzz: export KBD_TEST_SCALE = $(or $(SCALE),20)
fuzz: export KBD_TEST_SEED = $(or $(SEED),0)
fuzz: .venv/.dev
	tools/need postgresql
	$(PYTEST) --timeout 7200 -m seeded $(TESTS)
	$(BIN)/pytest -q -n 2 --timeout 7200 tests/daemon/test_fuzz.py tests/daemon/test_openapi.py

# Random bases are written by each released commit, and then opened, verified and replayed by this checkout.
releases: .venv/.dev
	$(BIN)/python tests/formats/releases.py $(if $(BASES),--bases $(BASES))

bench: .venv/.bench
	tools/need postgresql
	$(BIN)/python -m bench $(ONLY)

clean:
	rm -rf .venv clients/js/node_modules clients/js/.built

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.kbd: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	touch $@ .venv/.kbd

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[dev,bench]'
	touch $@ .venv/.dev .venv/.kbd

clients/js/.built: clients/js/package-lock.json $(wildcard clients/js/src/*.ts)
	tools/need npm
	cd clients/js && npm ci && npm run build
	touch $@
