PYTHON ?= python3
# The tests start many processes, and without bytecode each would compile SciPy afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: compiled demo docs lint test test-slow

# Numba compiles while pip installs what the report needs.
demo: .venv/.core
	$(MAKE) -s -j 2 .venv/.report compiled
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
compiled:
	.venv/bin/python -c "import gravitate; [gravitate.minimize(sum, [(0, 9)] * 3, name, max_evals=500) \
	    for name in ('gsa', 'mgsa', 'ligsa', 'fvggsa', 'csgsa')]"

test: .venv/.dev
	$(MAKE) -j 2 lint compiled
	.venv/bin/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	.venv/bin/pytest -q -n 2 --dist worksteal -m slow

# venv takes several seconds to compile its pip, so PYTHON's own pip is asked to put one there.
.venv/bin/python:
	$(PYTHON) -m venv --without-pip .venv
	$(PYTHON) -m pip --python $@ install -q --no-compile pip 2>/dev/null || $(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install -q --no-compile -e .
	touch $@

.venv/.report: .venv/.core
	.venv/bin/python -m pip install -q --no-compile matplotlib pandas
	touch $@

.venv/.dev: pyproject.toml | .venv/bin/python
	.venv/bin/python -m pip install -q --no-compile -e ".[dev]"
	touch $@
