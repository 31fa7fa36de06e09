#!/usr/bin/env bash
# Installs as users do, into clean environments, and fits the air data from outside the checkout.
set -euo pipefail
root=$PWD
bin=$root/.venv/bin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/source"
git ls-files -co --exclude-standard | tar -cf - -T - | tar -xf - -C "$work/source"
cd "$work"
unset RETICULATE_PYTHON

from_wheel() {
  "$bin/python" -m venv builder
  "$bin/python" "$root/scripts/requirements.py" oldest-build >build.txt
  builder/bin/pip install -q --no-compile build -r build.txt
  # The sdist, then its wheel, with the oldest build tools that pyproject.toml allows.
  builder/bin/python -m build --no-isolation --outdir dist source >build.log 2>&1 || { cat build.log; return 1; }
  "$bin/python" -m venv oldest
  "$bin/python" "$root/scripts/requirements.py" oldest >oldest.txt
  oldest/bin/pip install -q --no-compile dist/*.whl -c oldest.txt
  oldest/bin/python -c "import siagg; print(siagg.SingleIndex.from_formula('ozone ~ .', siagg.datasets.load_air()).fit())"
  # The quick tests of what leans on other libraries, on the oldest versions that pyproject.toml allows. The last three
  # packages are of the same age.
  oldest/bin/pip install -q --no-compile -r oldest.txt pytest pytest-xdist hypothesis polars 'pyarrow<18' 'pyparsing<3.3' \
    'python-dateutil<2.10'
  mkdir quick && cp -r source/tests source/pyproject.toml source/README.md source/docs quick
  (cd quick && ../oldest/bin/pytest -q -n 2 -m "not slow and not r and not large" --disable-warnings \
    tests/{data,report,storage,test_manual.py,test_sklearn.py} tests/regularized/test_sparse.py \
    tests/inference/test_{effects,inference}.py)
}

from_the_r_package() {
  R CMD build --no-build-vignettes source/r-wrapper >/dev/null
  mkdir library && R CMD INSTALL --library=library siagg_*.tar.gz >install.log 2>&1
  export R_LIBS=$work/library WORKON_HOME=$work/environments
  rm -rf source
  Rscript -e 'stopifnot(!siagg::siagg_available()); example("siagg", "siagg", echo = FALSE)' # which must skip
  Rscript -e 'siagg::install_siagg()'
  Rscript -e 'stopifnot(siagg::siagg_available(), reticulate::import("siagg")$`__version__` == packageVersion("siagg"))'
  Rscript -e 'print(siagg::siagg(Ozone ~ Temp + Wind, airquality)); stopifnot(grepl("r-siagg", reticulate::py_config()$python))'
}

cp -a source source-r
from_wheel &
wheel=$!
(mkdir r && mv source-r r/source && cd r && work=$PWD && from_the_r_package) &
wait $!
wait $wheel
