#' Install the Python half of siagg
#'
#' Makes a virtual environment and builds siagg's Python package in it, from the source that this package carries. It
#' needs Python 3.10 or later and a C compiler. The default environment is found again in later sessions, unless you
#' have chosen another interpreter with `RETICULATE_PYTHON` or [reticulate::use_python()]. If you have called
#' `reticulate::py_require()`, siagg joins the environment that reticulate manages, and needs no installation.
#'
#' @param source Another source: the siagg repository, as a folder or a git URL, or a wheel built from it. A bare name
#'   is refused, since siagg is not on PyPI, where its name could belong to anyone. It is needed if this package was
#'   installed from a clone without symbolic links, as on Windows, since it then carries no source.
#' @param envname The environment's name or path.
#' @param python The interpreter to make it with; by default the first on the path that reticulate can load. If it is
#'   given, an existing environment of that name is made anew.
#' @return The environment's interpreter, invisibly. `siagg_available()` starts Python, and tells whether siagg loads.
#' @examples
#' \dontrun{
#' install_siagg()
#' }
#' @export
install_siagg <- function(source = NULL, envname = "r-siagg", python = NULL) {
  target <- if (is.null(source)) copy_of_source(tempfile("siagg")) else pip_target(source)
  # R puts the system's libraries first, where another Python would pick up the wrong libpython and lose SSL.
  libraries <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(libraries)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
    kept <- grep("^/usr/lib(64|/[^/]*-linux-gnu)?/?$", strsplit(libraries, ":")[[1]], invert = TRUE, value = TRUE)
    Sys.setenv(LD_LIBRARY_PATH = paste(kept, collapse = ":"))
  }
  existed <- reticulate::virtualenv_exists(envname)
  if (!existed || !is.null(python) || !is_usable_python(reticulate::virtualenv_python(envname))) {
    create_environment(envname, python)
    existed <- FALSE
  }
  interpreter <- reticulate::virtualenv_python(envname)
  # pip would keep an installed siagg whose version number is the same.
  request <- c("-m", "pip", "install", "--quiet", "--upgrade", if (existed) "--force-reinstall", shQuote(target))
  if (system2(interpreter, request) != 0) {
    stop_siagg("pip could not install ", target, ". It needs Python 3.10 or later and a C compiler.")
  }
  message("siagg is installed.", if (reticulate::py_available()) " Restart R to use it.")
  invisible(interpreter)
}

#' @rdname install_siagg
#' @export
siagg_available <- function() !is.null(tryCatch(python_bridge(), siagg_error = function(e) NULL))

# pip builds beside the source, and R's library may be read-only.
copy_of_source <- function(folder, source = system.file("python", package = "siagg")) {
  parts <- list.files(source, full.names = TRUE)
  if (length(parts) && !dir.exists(file.path(source, "siagg"))) {
    stop_siagg(
      "This build of siagg has text stubs in place of its Python half: it comes from a clone without symbolic links, ",
      "as on Windows. Give that clone, as in install_siagg(source = \"path/to/siagg\"), or its git URL."
    )
  }
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  if (!length(parts) || !all(file.copy(parts, folder, recursive = TRUE, copy.mode = FALSE, copy.date = TRUE))) {
    stop_siagg("This build of siagg lacks the source of its Python half. Give the repository as `source`.")
  }
  normalizePath(folder)
}

python_says <- function(python, code) {
  tryCatch(system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE), condition = function(e) "")
}

# reticulate loads Python as a shared library, which some builds lack. Compiling siagg needs Python's headers.
is_usable_python <- function(python) {
  code <- c(
    "import ensurepip, glob, os, sys, sysconfig",
    "setting = lambda name: sysconfig.get_config_var(name) or ''",
    "stem = '/libpython%d.%d*' % sys.version_info[:2]",
    "shared = [glob.glob(setting(place) + stem + end) for place in ('LIBDIR', 'LIBPL') for end in ('.so*', '.dylib')]",
    "headers = os.path.exists(os.path.join(sysconfig.get_path('include'), 'Python.h'))",
    "print(sys.version_info >= (3, 10) and headers and (os.name == 'nt' or any(shared)))"
  )
  identical(python_says(python, paste(code, collapse = "; ")), "True")
}

pythons_on_path <- function() {
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  names <- c("python3", "python", "python.exe", paste0("python3.", 14:10))
  Filter(file.exists, file.path(rep(folders, each = length(names)), names))
}

create_environment <- function(envname, python) {
  found <- Find(is_usable_python, if (is.null(python)) pythons_on_path() else path.expand(python))
  if (is.null(found)) {
    stop_siagg(
      if (is.null(python)) "No Python on the path is" else paste(python, "is not Python"),
      " 3.10 or later with a shared library, which reticulate needs, and with headers and venv. ",
      "reticulate::install_python() makes one: give its path as `python`."
    )
  }
  # The interpreter behind it, since the one given may be in the environment that is about to go.
  base <- python_says(found, "import sys; print(getattr(sys, '_base_executable', sys.executable))")
  if (reticulate::virtualenv_exists(envname)) reticulate::virtualenv_remove(envname, confirm = FALSE)
  reticulate::virtualenv_create(envname, python = base, packages = FALSE)
}

pip_target <- function(source) {
  if (is.character(source) && length(source) == 1) {
    if (file.exists(source)) {
      return(normalizePath(source))
    }
    if (grepl("^git\\+|^[a-z]+://.*\\.(whl|tar\\.gz|zip)$", source)) {
      return(source)
    }
    if (grepl("^[a-z]+://|^git@", source)) {
      return(paste0("git+", sub("^(git@[^:]+):", "ssh://\\1/", source)))
    }
  }
  stop_siagg("`source` must be the path of the siagg repository, or its git URL.")
}
