# Every target sets up what it needs, in .venv and, for R, through scripts/setup_r.sh.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
BUILD_INPUTS := pyproject.toml setup.py r-wrapper/DESCRIPTION $(wildcard siagg/*.pyx siagg/_kernels/*.pyx siagg/_kernels/*.pxd siagg/_kernels/*.pxi siagg/_kernels/*.h)
export RETICULATE_PYTHON := $(BIN)/python

.PHONY: demo test test-python test-simulations test-large test-r test-r-tools lint sanitize check-install docs benchmarks r-packages clean

demo: .venv/.built
	$(BIN)/python scripts/demo.py

test: .venv/.test .venv/.rpy2 build/r-library/siagg
	$(MAKE) -j2 -O test-python test-r

test-python: .venv/.test .venv/.rpy2 build/r-library/siagg
	R_LIBS=$(CURDIR)/build/r-library $(BIN)/pytest -q -n 2 --dist worksteal -m "not simulation and not large"

test-simulations: .venv/.test
	$(BIN)/pytest -q -n 2 -m simulation

test-large: .venv/.test
	$(BIN)/pytest -q -n 2 -m large

test-r: .venv/.built r-packages
	bash scripts/check_r.sh

test-r-tools: .venv/.built
	bash scripts/check_r_tools.sh

lint: .venv/.lint .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH=$(BIN):$$PATH cython-lint siagg/*.pyx siagg/_kernels/*.pyx siagg/_kernels/*.pxd siagg/_kernels/*.pxi
	$(BIN)/mypy

sanitize: .venv/.test
	bash scripts/sanitize.sh

check-install: .venv/.test r-packages
	bash scripts/check_install.sh

docs: .venv/.docs build/r-library/siagg
	bash scripts/build_docs.sh

# Each script, with the arguments that docs/benchmarks.md reports.
BENCHMARKS := "effects.py 60" real.py regularized.py accuracy.py steadiness.py speed.py waiting.py costs.py cluster.py \
	"calibration.py 300 coefficients" "calibration.py 200 index" "calibration.py 100 specification" \
	"calibration.py 100 bands" "designs.py 100" "survival.py 120" "reporting.py 80" "lags.py 20" "groups.py 100" \
	idle_columns.py extensions.py paper.py

benchmarks: .venv/.bench build/r-library/siagg
	for script in $(BENCHMARKS); do R_LIBS=$(CURDIR)/build/r-library $(BIN)/python benchmarks/$$script || exit; done

r-packages:
	@bash scripts/setup_r.sh

build/r-library/siagg: $(wildcard r-wrapper/DESCRIPTION r-wrapper/NAMESPACE r-wrapper/R/*.R) | r-packages
	mkdir -p build/r-library
	R CMD INSTALL --library=build/r-library r-wrapper

.venv/.built: $(BUILD_INPUTS)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[plot]'
	touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | .venv/.built
	$(BIN)/python scripts/requirements.py $* > .venv/$*.txt
	$(BIN)/pip install -q -r .venv/$*.txt
	touch $@

# rpy2 3.6 needs R 4.5.
.venv/.rpy2: | .venv/.built r-packages
	$(BIN)/pip install -q "$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')"
	touch $@

clean:
	rm -rf .venv build dist siagg/*.so siagg/*/*.so *.egg-info
