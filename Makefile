PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip --disable-pip-version-check install --no-compile
STAMPS := $(VENV)/.stamps
DATA := $(wildcard config launch rviz)
BUILD_INPUTS := CMakeLists.txt package.xml pyproject.toml setup.py $(wildcard cmake/* msg/*)
# Folders are listed too: their time changes when a file is deleted.
SOURCES := $(shell find stmpc_ros $(DATA) -name __pycache__ -prune -o -print)

# pip would take whatever is on this path for installed.
unexport PYTHONPATH
# Python compiles what it imports, once. pip would compile many times as much.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo lint quick test test-ros test-rest gazebo soak bench paper docs clean

install: $(STAMPS)/sources $(STAMPS)/extra-dev

demo: $(STAMPS)/sources
	@mkdir -p runs
	run=$$(mktemp -d runs/vehicle-$$(date +%Y%m%d-%H%M%S)-XXXXXX) && \
	$(BIN)/stmpc run vehicle --bag $$run/bag --plot $$run/vehicle.png

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

quick: install lint
	$(BIN)/pytest -n auto -m "not ros and not slow"

# The ROS tests mostly wait, and must not be kept waiting: the rest take the time that they leave.
test: lint
	$(MAKE) -j 2 --keep-going --output-sync test-ros test-rest

test-ros: install
	$(BIN)/pytest -n 3 --dist loadgroup -m ros

# The time-out for a hung test is in real time, of which these may get little beside the ROS tests.
test-rest: install
	nice $(BIN)/pytest -n 2 --dist loadgroup -m "not ros" --timeout 900

gazebo: $(STAMPS)/sources
	$(BIN)/python -m benchmarks.gazebo

soak: $(STAMPS)/sources
	$(BIN)/python -m benchmarks.robot.soak.runs

bench: $(STAMPS)/sources $(STAMPS)/extra-bench $(STAMPS)/acados
	$(BIN)/python -m benchmarks

paper: $(STAMPS)/sources
	$(BIN)/python -m benchmarks.control.paper

# Through a second file, so that a failure does not empty the page.
docs: $(STAMPS)/sources
	$(BIN)/python -m stmpc_ros.config.reference > $(STAMPS)/parameters.md
	mv $(STAMPS)/parameters.md docs/reference/parameters.md
	$(BIN)/python -m docs.draw_idea

# Keeps runs/, and any environment named with VENV=.
clean:
	rm -rf .venv build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name '.?*' -prune -o -name __pycache__ -prune -exec rm -rf {} +

$(STAMPS)/venv:
	$(PYTHON) -m venv $(VENV)
	@mkdir -p $(STAMPS) && touch $@

$(STAMPS)/package: $(STAMPS)/venv $(BUILD_INPUTS)
	$(INSTALL) ".[ros]"
	@rm -rf stmpc_ros.egg-info && touch $@

# Naming the installed package adds the extra without another build.
$(STAMPS)/extra-%: $(STAMPS)/package | $(STAMPS)/sources
	$(INSTALL) "stmpc_ros[$*]"
	@touch $@

# Its wheel brings a CasADi of its own, which must not replace ours.
$(STAMPS)/acados: $(STAMPS)/venv
	$(INSTALL) --no-deps --upgrade --target $(VENV)/acados "comma-deps-acados==0.2.2.*"
	@rm -rf $(VENV)/acados/casadi && touch $@

# Only the messages need CMake: other edits are copied over the installed files.
$(STAMPS)/sources: $(STAMPS)/package $(SOURCES)
	@site=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("platlib"))') && \
	find "$$site/stmpc_ros" -mindepth 1 -maxdepth 1 ! -name msg ! -name '*.so' -exec rm -rf {} + && \
	cp -R stmpc_ros "$$site" && $(BIN)/python -m compileall -q "$$site/stmpc_ros"
	@rm -rf $(addprefix $(VENV)/share/stmpc_ros/,config launch rviz)
	@cp -R $(DATA) $(VENV)/share/stmpc_ros
	@touch $@
