PYTHON ?= python3
# The tests start many processes, and without bytecode each would compile SciPy afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: compiled demo docs lint test test-slow

demo: .venv/.demo
	mkdir -p results
	.venv/bin/gravitate study demo --out results/demo.db
	.venv/bin/gravitate report results/demo.db

docs: .venv/.dev
	.venv/bin/mkdocs build --strict

lint: .venv/.dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Numba compiles once, beside mypy, and not in each test process.
compiled: .venv/.dev
	.venv/bin/gravitate run rastrigin --dim 3 --max-evals 40000 --seed 1 >/dev/null
	.venv/bin/gravitate run sphere --dim 3 --method gsa --max-evals 500 --seed 1 >/dev/null

test:
	$(MAKE) -j 2 lint compiled
	.venv/bin/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	.venv/bin/pytest -q -n 2 --dist worksteal -m slow

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install -q --no-compile -e ".[plot]" jinja2 pandas
	touch $@

.venv/.dev: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install -q --no-compile -e ".[dev]"
	touch $@
