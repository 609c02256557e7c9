PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.installed

# RLlib pins an older gymnasium, so it has an environment of its own.
RLLIB_VENV ?= .venv-rllib
RLLIB_BIN := $(abspath $(RLLIB_VENV))/bin
RLLIB_READY := $(RLLIB_VENV)/.installed

.PHONY: install demo test lint types bench integration test-install test-libraries

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[train,dev]'
	touch $@

$(RLLIB_READY): pyproject.toml constraints.txt constraints-rllib.txt
	test -x $(RLLIB_BIN)/python || $(PYTHON) -m venv $(RLLIB_VENV)
	awk -F== '!pinned[$$1]++' constraints-rllib.txt constraints.txt > $(RLLIB_VENV)/constraints.txt
	$(RLLIB_BIN)/python -m pip install --quiet --no-compile --constraint $(RLLIB_VENV)/constraints.txt \
		--editable '.[rllib]' torchrl pytest hypothesis
	touch $@

demo: $(READY)
	$(BIN)/lem-gym demo

test: lint types
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(READY)
	$(BIN)/python tools/check_types.py

bench: $(READY)
	$(BIN)/lem-gym bench

# The long checks. They need Linux, with unshare and ip.
integration: test-install test-libraries

test-install: $(READY)
	$(BIN)/pytest -q tests/integration/install

test-libraries: $(RLLIB_READY)
	tests/integration/offline $(RLLIB_BIN)/pytest -q tests/integration/libraries \
		tests/envs/test_contract.py::test_contract tests/envs/test_discrete.py \
		-k 'libraries or discrete or (small and (pettingzoo_api or gymnasium_api or vector_env))'
