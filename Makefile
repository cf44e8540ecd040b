# Each target sets up what it needs in a virtual environment: on the sourced ROS 2 if there is one,
# else on pinned wheels. Those never go over a real ROS, because they change every Python start.
SHELL := bash
PYTHON ?= python3
VENV := .venv$(if $(AMENT_PREFIX_PATH),-$(ROS_DISTRO))
PIP := $(VENV)/bin/python -m pip install --quiet
RUN := $(VENV)/bin/python -m

ifdef AMENT_PREFIX_PATH
# Built with colcon as well, so that the launch tests find the installed package.
BUILD := $(RUN) colcon --log-base $(VENV)/log build --paths . --build-base $(VENV)/build \
	--install-base $(VENV)/install && source $(VENV)/install/setup.bash &&
$(VENV)/ready: setup.py
	$(PYTHON) -m venv --system-site-packages $(VENV)
	$(PIP) colcon-common-extensions pytest osqp transforms3d matplotlib pillow rosbags \
		openpyxl geographiclib "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
	touch $@
else
$(VENV)/ready: setup.py
	$(PYTHON) -m venv $(VENV)
	$(PIP) --use-pep517 --no-compile --editable ".[standalone,test]"
	$(RUN) compileall -qq -j 0 -x /tests/ $(VENV)/lib || true # on all cores; pip uses one
	touch $@
endif

.PHONY: demo test test-live test-rest linters lint bench
.DEFAULT_GOAL := demo

demo: $(VENV)/ready
	$(RUN) icbf_ros.cli.main demo $(ARGS)

# Compiled first, or under PYTHONDONTWRITEBYTECODE every node that starts would do it again.
test: $(VENV)/ready
	$(RUN) compileall -q icbf_ros benchmarks
ifeq ($(AMENT_PREFIX_PATH)$(ARGS),)
	$(MAKE) --no-print-directory --jobs=2 --keep-going --output-sync test-live test-rest
else
	$(BUILD) $(RUN) pytest $(ARGS)
endif

# Nodes run in real time, and mostly wait. The other tests get only the time that they leave.
test-live: $(VENV)/ready
	$(RUN) pytest -m live

test-rest: $(VENV)/ready
	nice -n 19 $(RUN) pytest -m "not live" -n logical --dist worksteal

linters: $(VENV)/linters
$(VENV)/linters: $(VENV)/ready
	$(PIP) --use-pep517 --no-compile --editable ".[lint]"
	touch $@

lint: linters
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

bench: $(VENV)/ready
	$(PIP) --use-pep517 --editable ".[bench]"
	OPENBLAS_NUM_THREADS=1 $(RUN) benchmarks.speed
	OPENBLAS_NUM_THREADS=1 $(RUN) benchmarks.scans
	$(RUN) benchmarks.latency
	$(RUN) benchmarks.cost
	$(RUN) benchmarks.lidar_nodes
	OPENBLAS_NUM_THREADS=1 $(RUN) benchmarks.large_site
	$(RUN) benchmarks.limits
