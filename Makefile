PYTHON ?= python3
BIN := .venv/bin
# One more than the cores, as many tests wait for a clock or a process.
TEST_WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 1)
# Python compiles the modules that it imports, which are few of those that pip would compile.
PIP_INSTALL := install --quiet --disable-pip-version-check --no-compile $(PIP_FLAGS)
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n $(TEST_WORKERS) --dist worksteal $(PYTEST_FLAGS)
FLOOR_TESTS := tests/cli tests/release tests/agents/mqtt tests/testbed/plots tests/test_api.py

# $(call step,TITLE,COMMAND) prints the title, and then a dot a second until the command ends.
step = @printf '%s ' '$(1)'; \
	(while sleep 1 && kill -0 $$$$ 2> /dev/null; do printf .; done) & \
	$(2); status=$$?; kill $$!; echo; exit $$status

# The tests start hundreds of processes, and each would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test kernels lint docs install wheel-check floors

demo: .venv/product
	$(BIN)/freshslot demo

quick: kernels
	$(PYTEST) -m "not slow"

test: kernels
	$(PYTEST)

kernels: .venv/tools
	$(call step,Compiling what the cache lacks,$(BIN)/python -m tests.warm_kernels)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy deploy
	$(BIN)/lint-imports

docs: .venv/tools
	$(BIN)/python -m tests.docs.api_page
	$(BIN)/python -m deploy.grafana.build_dashboard

install: .venv/product

# Builds a wheel, installs it alone and runs the demo from outside the checkout.
wheel-check: .venv/tools
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(BIN)/python -m build --quiet --outdir "$$scratch" && \
	$(PYTHON) -m venv "$$scratch/venv" && cd "$$scratch" && \
	venv/bin/pip $(PIP_INSTALL) *.whl && \
	test -f venv/lib/*/site-packages/freshslot/agents/firmware/atmega328p/board.c && \
	venv/bin/freshslot solve $(CURDIR)/examples/cases/pair.toml -o pair.fst && \
	venv/bin/freshslot export pair.fst --format c -o c && \
	venv/bin/freshslot demo --slots 300

# Runs the quick tests, and those of each library's slower uses, with every dependency at its floor.
# The floors go in last, as the linters and Dask ask for newer versions than the product does.
floors:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	$(PYTHON) -m venv "$$scratch/venv" && bin="$$scratch/venv/bin" && \
	"$$bin/pip" $(PIP_INSTALL) --editable '.[dev]' && \
	"$$bin/pip" $(PIP_INSTALL) --no-warn-conflicts $$($(PYTHON) tests/floors.py) && \
	export XDG_CACHE_HOME="$$scratch/cache" && "$$bin/python" -m tests.warm_kernels && \
	"$$bin/pytest" -n $(TEST_WORKERS) -m "not slow" && "$$bin/pytest" -m slow $(FLOOR_TESTS)

$(BIN)/pip:
	$(call step,Making a virtual environment in .venv,$(PYTHON) -m venv .venv)

.venv/product: pyproject.toml | $(BIN)/pip
	$(call step,Installing freshslot and its libraries,$(BIN)/pip $(PIP_INSTALL) --editable .)
	@touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(call step,Installing freshslot and the tools that check it,$(BIN)/pip $(PIP_INSTALL) --editable '.[dev]')
	@touch $@ .venv/product
