PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install -q
# The oldest versions that pyproject.toml admits, and a pandas that works with them.
OLDEST := "numpy==1.26.0" "scipy==1.13.0" "threadpoolctl==3.5.0" "pandas==2.2.3"
OLDEST_EXTRAS := "pyomo==6.8.0" "pyamg==5.2.1"
# scikit-sparse 0.5 does not compile against Debian's SuiteSparse 5, so the target `scikit-sparse` tests it.
SCIKIT_SPARSE := "scikit-sparse>=0.4.16,<0.5"

.PHONY: demo test lint docs bench bench-tiny compare score wheel-check platforms oldest scikit-sparse

demo: $(VENV)/demo.stamp
	$(BIN)/sparse-kipm generate spatial-price --output $(VENV)/market.npz
	$(BIN)/sparse-kipm solve $(VENV)/market.npz

test: $(VENV)/test.stamp
	$(BIN)/pytest -q $(ARGS)

lint: $(VENV)/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)-docs/stamp
	rm -rf site
	$(VENV)-docs/bin/sphinx-build -q -W --keep-going -E -c docs -d build/doctrees . site
	@echo "The manual is in site/index.html."

bench: $(VENV)/test.stamp
	$(BIN)/pytest -q benchmarks --benchmark-columns=median,iqr,rounds --benchmark-sort=name $(ARGS)

bench-tiny: $(VENV)/test.stamp
	$(BIN)/pytest -q benchmarks --size tiny --backend all --formulation all --benchmark-disable

score: $(VENV)/test.stamp
	$(BIN)/python -m benchmarks.corpus $(FOLDER) $(if $(LARGEST),--largest $(LARGEST))

compare: $(VENV)/test.stamp
	$(BIN)/python -m benchmarks.compare --minutes 8 --instances 1 --plot compare.png $(ARGS)

wheel-check: $(VENV)/test.stamp
	rm -rf dist
	$(BIN)/python -m build -q
	scripts/install-check $(PYTHON) dist/*.whl
	scripts/install-check $(PYTHON) "$$(echo dist/*.whl)[portable]"

platforms: $(VENV)/test.stamp
	$(BIN)/python scripts/resolve-extras

oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(VENV)-oldest/bin/pip install -q -e ".[dev]" $(OLDEST)
	CI= $(VENV)-oldest/bin/pytest -q
	$(VENV)-oldest/bin/pip install -q $(OLDEST_EXTRAS) $(OLDEST)
	CI= $(VENV)-oldest/bin/pytest -q -W error::scipy.sparse.SparseEfficiencyWarning \
		tests/interfaces/test_pyomo*.py tests/interfaces/test_routes.py tests/newton/test_multigrid.py

# The tests of its backend on scikit-sparse 0.5, from conda-forge.
scikit-sparse: $(VENV)-conda/conda-meta/history
	PYTHONPATH=backends $(VENV)-conda/bin/python -m pytest -q -k scikit-sparse \
		tests/backends/test_conformance.py tests/backends/test_cholmod.py

$(VENV)-conda/conda-meta/history:
	micromamba create -y -q -p $(abspath $(VENV)-conda) --override-channels -c conda-forge \
		python=3.12 scikit-sparse=0.5 threadpoolctl pytest hypothesis

# An environment of its own, which needs no backend and can be made while the tests run.
$(VENV)-docs/stamp: pyproject.toml
	$(PYTHON) -m venv $(VENV)-docs
	$(VENV)-docs/bin/pip install -q -e ".[docs]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/demo.stamp: pyproject.toml | $(BIN)/pip
	$(PIP) -e ".[fast]" || { echo "The extra fast did not install; SuperLU will be used."; $(PIP) -e .; }
	touch $@

# The stamp is written only when all is installed, so a later run picks up packages added by hand.
$(VENV)/test.stamp: pyproject.toml | $(BIN)/pip
	scripts/system-packages
	$(PIP) -e ".[dev,peers,fast,amg,pyomo,plot,files,jax]"
	$(PIP) $(SCIKIT_SPARSE) && cholmod=yes; $(PIP) -e ".[mumps]" && [ "$$cholmod" ] && touch $@ || [ -z "$$CI" ]
