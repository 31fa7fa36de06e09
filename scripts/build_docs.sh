#!/usr/bin/env bash
# The Sphinx site with its executed vignettes, and the R vignette, in build/site. Any warning fails it.
set -euo pipefail
root=$PWD
PATH=$root/.venv/bin:$PATH sphinx-build -q -W --keep-going -c docs -d build/doctrees . build/site
R_LIBS=$root/build/r-library Rscript -e '
  knitr::opts_hooks$set(eval = function(chunk) replace(chunk, "warning", NA)) # let warnings through, to fail below
  options(warn = 2)
  invisible(rmarkdown::render("r-wrapper/vignettes/siagg.Rmd", output_file = "r.html", output_dir = "build/site/vignettes",
    intermediates_dir = tempdir(), quiet = TRUE))'
echo '<meta http-equiv="refresh" content="0; url=docs/index.html">' >build/site/index.html
echo "Open build/site/index.html."
