PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of interpreters, and each would compile the whole package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-long test-importers test-lowest test-windows lint check-results renew-results bench clean

demo: .venv/has-product
	$(BIN)/coldloop demo

test: .venv/has-test
	$(BIN)/pytest -n auto

test-slow: .venv/has-test
	$(BIN)/pytest -n auto --dist load -m 'slow and not long'

test-long: .venv/has-test
	$(BIN)/pytest -n auto --dist load -m long

test-importers: .venv/has-test .venv/has-importers .venv/has-node-red
	$(BIN)/pytest -n auto --dist load -m importers

test-lowest: | $(BIN)/python
	$(PYTHON) -m venv --clear .venv/lowest
	sed -nE 's/^    "(.+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet -c .venv/lowest/pins.txt -e '.[test]' \
		'check-jsonschema<0.37'  # later ones need a newer Click than the lowest Typer takes
	.venv/lowest/bin/pytest -n auto

test-windows: .venv/has-test .venv/has-cross
	$(BIN)/pytest -m wine

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict coldloop
	$(BIN)/lint-imports
	$(BIN)/python -m validation.imports

check-results renew-results: %-results: .venv/has-product
	$(BIN)/python -m validation.reference_results $*

bench: .venv/has-test .venv/has-peers
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.first_calls
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.stages speed
	$(BIN)/python -m benchmarks.plans speed

clean:
	rm -rf .venv out build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "coldloop needs Python 3.11 or later: make PYTHON=/path/to/it")'
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

# OpenModelica and PyFMI are not on PyPI. A pythonfmu FMU that they load runs in their own Python.
.venv/has-importers: constraints.txt | $(BIN)/python
	@command -v micromamba >/dev/null || { echo "make test-importers needs micromamba"; exit 1; }
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/importers --channel conda-forge \
		python=3.11 pip openmodelica=1.27 pyfmi
	.venv/importers/bin/python -m pip install --quiet -c constraints.txt casadi daqp platformdirs
	touch $@

.venv/has-node-red: | $(BIN)/python
	@command -v npm >/dev/null || { echo "make test-importers needs npm"; exit 1; }
	npm install --prefix .venv/node-red --no-audit --no-fund --loglevel=error node-red@4.1.18
	touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	touch $@
