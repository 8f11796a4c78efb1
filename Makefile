PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench reference

demo: .venv/.core
	$(BIN)/birctl impute sample_data/exams.csv --keep-observed

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench DATA=FOLDER adds a folder of CSV matrices to the accuracy and speed tables.
bench: .venv/.bench .venv/hyperimpute/.ready
	$(BIN)/python -m benchmarks.public .venv/hyperimpute/bin/python
	$(BIN)/python -m benchmarks.speed $(if $(DATA),$(wildcard $(DATA)/*.csv))
	$(BIN)/python -m benchmarks.options
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.accuracy $(DATA)
	$(BIN)/python -m benchmarks.deconvolution
	$(BIN)/python -m benchmarks.advice $(if $(DATA),$(wildcard $(DATA)/*.csv))
	$(BIN)/python -m benchmarks.mechanisms $(DATA)
	$(BIN)/python -m benchmarks.rates docs/rates.png

reference: .venv/.core
	$(BIN)/python docs/make_reference.py > docs/commands.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

# With newer libraries than these, HyperImpute falls back on means without a word.
.venv/hyperimpute/.ready: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet hyperimpute "pandas<3" "scikit-learn<1.6" "numpy<2.3"
	touch $@

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q birctl
	touch $@

# pip would compile on one core, and the libraries' own tests too, which is slow. Like pip, this
# goes on past a library's file that does not compile.
.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	-$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ birctl .venv/lib
	touch $@
