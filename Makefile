PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.installed

# RLlib pins an older gymnasium, so it has an environment of its own.
RLLIB_VENV ?= .venv-rllib
RLLIB_BIN := $(abspath $(RLLIB_VENV))/bin
RLLIB_READY := $(RLLIB_VENV)/.installed

# The lowest versions that pyproject.toml allows, laid over the first environment, which supplies torch.
LOWEST_VENV ?= .venv-lowest
LOWEST_BIN := $(abspath $(LOWEST_VENV))/bin
LOWEST_READY := $(LOWEST_VENV)/.installed
SITE_PACKAGES := -c 'import sysconfig; print(sysconfig.get_path("purelib"))'

.PHONY: install demo test lint types docs bench integration test-install test-libraries test-lowest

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

$(LOWEST_READY): $(READY) tools/lowest_versions.py
	$(BIN)/python -m venv --clear --without-pip $(LOWEST_VENV)
	$(BIN)/python $(SITE_PACKAGES) > "$$($(LOWEST_BIN)/python $(SITE_PACKAGES))/first.pth"
	$(BIN)/python tools/lowest_versions.py > $(LOWEST_VENV)/pins.txt
	$(LOWEST_BIN)/python -m pip install --quiet --no-compile --no-warn-conflicts \
		--requirement $(LOWEST_VENV)/pins.txt --editable '.[train]'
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

docs: $(READY)
	$(BIN)/mkdocs build

bench: $(READY)
	$(BIN)/lem-gym bench

# The long checks. They need Linux, with unshare and ip.
integration: test-install test-libraries test-lowest

test-install: $(READY)
	$(BIN)/pytest -q tests/integration/install

test-libraries: $(RLLIB_READY)
	tests/integration/offline $(RLLIB_BIN)/pytest -q tests/integration/libraries \
		tests/envs/test_contract.py::test_contract tests/envs/test_discrete.py \
		-k 'libraries or discrete or (small and (pettingzoo_api or gymnasium_api or vector_env))'

# Only the tests that lean on a library's own behaviour, as the whole suite would take too long again.
test-lowest: $(LOWEST_READY)
	NUMBA_CACHE_DIR=$(abspath $(LOWEST_VENV))/kernels $(LOWEST_BIN)/python -m pytest -q @tests/integration/lowest.txt
