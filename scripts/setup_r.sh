#!/usr/bin/env bash
# Makes sure of R, its packages and the tools that the tests and docs need: through apt where it can, else by asking.
set -euo pipefail

packages=(reticulate generics Formula testthat knitr rmarkdown roxygen2 pkgload lintr broom lmtest mgcv KernSmooth MASS
  sandwich car emmeans insight ggplot2 bit64 survival survey)
system=(r-base-core r-base-dev r-recommended pandoc qpdf libffi-dev libtirpc-dev)

ready() {
  command -v Rscript >/dev/null && command -v pandoc >/dev/null && command -v qpdf >/dev/null &&
    Rscript -e 'quit(status = !all(nzchar(vapply(commandArgs(TRUE), function(p) system.file(package = p), ""))))' \
      "${packages[@]}"
}

ready && exit 0
sudo=()
[ "$(id -u)" = 0 ] || sudo=(sudo)
if command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || sudo -v; }; then
  debian=$(printf 'r-cran-%s ' "${packages[@]}" | tr '[:upper:]' '[:lower:]')
  "${sudo[@]}" apt-get update -qq
  # shellcheck disable=SC2086
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${system[@]}" $debian \
    >/dev/null || true
  ready && exit 0
fi
cat >&2 <<MESSAGE
This needs R 4.1 or later with its development headers, pandoc, qpdf, and these R packages:
  install.packages(c($(printf '"%s", ' "${packages[@]}" | sed 's/, $//')))
Install them, then run the command again.
MESSAGE
exit 1
