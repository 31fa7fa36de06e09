#!/usr/bin/env bash
# The R package: help pages up to date, lintr, and R CMD check (which runs the tests, examples and vignette).
set -euo pipefail
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -rL r-wrapper "$work/source" # its links to the Python half would dangle
cd "$work"

# Another version of roxygen2 may format the pages differently, so only the recorded one is held to them.
if [ "$(Rscript -e 'cat(format(packageVersion("roxygen2")))')" = "$(sed -n 's/^RoxygenNote: //p' source/DESCRIPTION)" ]; then
  Rscript -e 'suppressMessages(roxygen2::roxygenise("source"))' >/dev/null
  diff -r -x inst source "$root/r-wrapper" || { echo "Run roxygen2::roxygenise('r-wrapper')." >&2; exit 1; }
fi
Rscript -e 'pkgload::load_all("source", quiet = TRUE); found <- lintr::lint_package("source"); print(found)' \
  -e 'quit(status = length(found) > 0)'

R CMD build source >/dev/null
# The check would otherwise ask CRAN about the dependencies and a time server about the clock.
mkdir -p repository/src/contrib && touch repository/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work/repository'))" >profile.R
R_PROFILE_USER=$work/profile.R _R_CHECK_SYSTEM_CLOCK_=0 _R_CHECK_CRAN_INCOMING_REMOTE_=false \
  R CMD check --as-cran --no-manual siagg_*.tar.gz >check.log 2>&1 || true
grep -h 'FAIL [0-9]' siagg.Rcheck/tests/testthat.Rout* | tail -n 1 || true
if grep -E '^Status: ' check.log | grep -vE 'ERROR|WARNING' && grep -q 'SKIP 0' siagg.Rcheck/tests/testthat.Rout; then
  grep -A8 'NOTE$' check.log || true
else
  cat check.log siagg.Rcheck/tests/*.fail
  exit 1
fi
