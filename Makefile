# Everything runs in .venv. Its ROS 2 wheels must not mix with a sourced ROS installation, so that is hidden from it.
PYTHON ?= python3
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION
# The tests start hundreds of processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE
export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST
BIN = .venv/bin
# The tested PyTorch release. On Linux, PyPI's build brings CUDA; install a CPU build into .venv first to avoid that.
TORCH = torch==2.13.0
INSTALL = $(BIN)/pip install
REQUIREMENTS = lodempc_ros/config/_requirements.py
# What `make lowest` and `make kilted` hand to pytest.
TESTS = -n 3 --dist worksteal

# No test in these folders starts a node, or waits for anything.
COMPUTING = $(addprefix test/,fitting control diagnosis estimation export gp logs model workbench)

.PHONY: demo test pytest pytest-processes pytest-computing lowest kilted wheels lint bench parameters pictures

demo: .venv/with-ros,hardware,panel
	mkdir -p out
	$(BIN)/lodempc up two_tank --speed 20 --duration 300 --namespace demo --csv out/demo.csv --plot out/demo.png --force

test: lint pytest

pytest: pytest-processes pytest-computing

# With `make -j`, the tests that only compute use the time in which the others wait, and do not hold them up.
pytest-processes: .venv/imported
	$(BIN)/pytest -n 3 --dist worksteal $(addprefix --ignore=,$(COMPUTING))

pytest-computing: .venv/imported
	nice $(BIN)/pytest -n 2 --dist worksteal $(COMPUTING)

# Python compiles each library at its first import. Otherwise, five workers would all do that at once.
.venv/imported: .venv/with-ros,dev
	-@$(BIN)/pytest --collect-only -q > /dev/null
	@touch $@

# The tests again, each time in an environment of its own and without PyTorch.
lowest kilted: %: .venv-%/installed
	.venv-$@/bin/pytest $(TESTS)

lint: .venv/with-ros,dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/with-ros,bench
	$(BIN)/python -m benchmarks $(ONLY)

parameters: .venv/with-ros,hardware,panel
	$(BIN)/python docs/make_parameters.py > docs/parameters.md

pictures: .venv/with-ros,dev
	$(BIN)/python docs/make_pictures.py $(ONLY)

wheels:
	@$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -I $(REQUIREMENTS) wheels

$(BIN)/python: | wheels
	$(PYTHON) -m venv .venv

# Byte-compiling all of PyTorch takes longer than installing it. Python compiles what it imports.
.venv/with-ros,dev .venv/with-ros,bench: MORE = $(TORCH) --no-compile
.venv/with-%: setup.py $(REQUIREMENTS) | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or two"
	@$(INSTALL) -e ".[$*]" $(MORE) > .venv/install.log 2>&1 || { tail -n 30 .venv/install.log; exit 1; }
	@touch $@

.venv-lowest/installed: PACKAGES = ".[ros,test]" $$($(PYTHON) -I $(REQUIREMENTS) lowest)
.venv-kilted/installed: PACKAGES = ".[kilted,test]"
.venv-%/installed: setup.py $(REQUIREMENTS) | wheels
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q --no-compile -e $(PACKAGES)
	@touch $@
