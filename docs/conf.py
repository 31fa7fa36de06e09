"""Sphinx settings. The site is built from the repository's root, so that README.md and vignettes/ are part of it."""

import os

os.environ["TQDM_DISABLE"] = "1"  # progress bars would be printed into the pages
os.environ["PYTHONWARNINGS"] = "ignore:IProgress not found"  # which importing DoubleML says in a notebook

project = "siagg"
copyright = "2026, the siagg developers"
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "vignettes/*.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "siagg"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
nb_execution_mode = "inline"  # the prose takes its numbers from the running kernel
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "warn"
nb_eval_name_regex = ".*"
