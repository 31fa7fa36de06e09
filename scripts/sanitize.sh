#!/usr/bin/env bash
# The kernels' tests on a build with bounds checks and the address and undefined-behaviour sanitizers (GCC on Linux).
set -euo pipefail
bin=$PWD/.venv/bin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/source"
git ls-files -co --exclude-standard | tar -cf - -T - | tar -xf - -C "$work/source"
SIAGG_SANITIZE=1 "$bin/pip" install -q --no-deps --target "$work/site" "$work/source"
cp -r tests pyproject.toml "$work"
cd "$work"

# Python itself never frees everything, so leaks are not reported.
export ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=$work/site
preload="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
LD_PRELOAD=$preload "$bin/python" -c "import siagg._lpe as m; assert m.__file__.startswith('$work'), m.__file__"
LD_PRELOAD=$preload "$bin/python" -m pytest -q -n 2 -m "not slow and not r" --capture=sys \
  -W error::pytest.PytestUnraisableExceptionWarning \
  tests/kernels/test_kernels.py tests/paper tests/data/test_inputs.py tests/families/test_survival.py
