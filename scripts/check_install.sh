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
  # The quick tests, on the oldest versions that pyproject.toml allows. The last three are of the same age.
  oldest/bin/pip install -q --no-compile -r oldest.txt pytest pytest-xdist hypothesis polars 'pyarrow<18' 'pyparsing<3.3' \
    'python-dateutil<2.10'
  mkdir quick && cp -r source/tests source/pyproject.toml source/README.md quick
  (cd quick && ../oldest/bin/pytest -q -n 2 -m "not slow and not r" --disable-warnings \
    --ignore tests/test_layout.py --ignore tests/inference/test_size_and_power.py tests)
}

from_git_through_r() {
  git -C source init -q && git -C source add -A && git -C source -c user.name=check -c user.email=check@invalid commit -qm check
  R CMD build --no-build-vignettes source/r-wrapper >/dev/null
  mkdir library && R CMD INSTALL --library=library siagg_*.tar.gz >install.log 2>&1
  export R_LIBS=$work/library WORKON_HOME=$work/environments
  Rscript -e "siagg::install_siagg('file://$work/source', python = '$bin/python')"
  environments/r-siagg/bin/python -c "import siagg; print(siagg.SingleIndex.from_formula('ozone ~ .', siagg.datasets.load_air()).fit())"
  Rscript -e 'print(siagg::siagg(Ozone ~ Temp + Wind, airquality)); stopifnot(grepl("r-siagg", reticulate::py_config()$python))'
}

cp -r source source-git
from_wheel &
wheel=$!
(mkdir git && mv source-git git/source && cd git && work=$PWD && from_git_through_r) &
wait $!
wait $wheel
