#!/usr/bin/env bash
# Tests siagg against R's reporting packages: those of this R if it has them all, else conda-forge's.
set -euo pipefail
packages=(reticulate generics Formula testthat withr survival ggplot2 broom mvtnorm
  marginaleffects modelsummary texreg parameters performance insight ggeffects sandwich emmeans mice survey)
environment=$PWD/build/r-tools
export OPENBLAS_NUM_THREADS=1 TESTTHAT_EDITION=3

ready() {
  command -v Rscript >/dev/null &&
    Rscript -e 'quit(status = !all(nzchar(vapply(commandArgs(TRUE), function(p) system.file(package = p), ""))))' \
      "${packages[@]}"
}

ready || export PATH=$environment/bin:$PATH
if ! ready; then
  if ! command -v micromamba >/dev/null; then
    echo "Put micromamba on the path, or run this in R:" >&2
    echo "  install.packages(c($(printf '"%s", ' "${packages[@]}" | sed 's/, $//')))" >&2
    exit 1
  fi
  names=$(printf 'r-%s ' "${packages[@]}" | tr '[:upper:]' '[:lower:]')
  rm -rf "$environment"
  # shellcheck disable=SC2086
  micromamba create -y -q -p "$environment" -c conda-forge --override-channels r-base $names
  hash -r
fi

library=$(mktemp -d)
trap 'rm -rf "$library"' EXIT
R CMD INSTALL --no-docs --library="$library" r-wrapper >"$library/install.log" 2>&1 || { cat "$library/install.log"; exit 1; }
R_LIBS=$library${R_LIBS:+:$R_LIBS} Rscript \
  -e 'for (p in commandArgs(TRUE)) cat(p, format(packageVersion(p)), "\n")' \
  -e 'found <- as.data.frame(testthat::test_dir("tests/r-tools", reporter = "check"))' \
  -e 'stopifnot(nrow(found) > 0, !found$skipped)' "${packages[@]}"
