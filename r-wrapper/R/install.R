#' Install the Python half of siagg
#'
#' Makes a virtual environment and installs siagg's Python package into it. It needs Python 3.10 or later and a C
#' compiler. The default environment is found again in later sessions, unless you have chosen another interpreter
#' with `RETICULATE_PYTHON` or [reticulate::use_python()].
#'
#' @param source The siagg repository, as a folder or a git URL, or a wheel built from it. There is no default:
#'   siagg is not on PyPI, where its name could belong to anyone.
#' @param envname The environment's name or path.
#' @param python The interpreter to make it with; by default the `python3` on the path. If it is given, an existing
#'   environment of that name is made anew.
#' @return The environment's interpreter, invisibly.
#' @examples
#' \dontrun{
#' install_siagg("~/src/siagg")
#' }
#' @export
install_siagg <- function(source, envname = "r-siagg", python = NULL) {
  target <- pip_target(if (!missing(source)) source)
  # R puts the system's libraries first, where another Python would pick up the wrong libpython and lose SSL.
  libraries <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(libraries)) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
    kept <- grep("^/usr/lib(64|/[^/]*-linux-gnu)?/?$", strsplit(libraries, ":")[[1]], invert = TRUE, value = TRUE)
    Sys.setenv(LD_LIBRARY_PATH = paste(kept, collapse = ":"))
  }
  existed <- reticulate::virtualenv_exists(envname)
  if (!existed || !is.null(python) || !is_recent_python(reticulate::virtualenv_python(envname))) {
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

python_says <- function(python, code) {
  tryCatch(system2(python, c("-c", shQuote(code)), stdout = TRUE, stderr = FALSE), condition = function(e) "")
}

is_recent_python <- function(python) {
  identical(python_says(python, "import sys; print(sys.version_info >= (3, 10))"), "True")
}

create_environment <- function(envname, python) {
  found <- Filter(is_recent_python, if (is.null(python)) Sys.which(c("python3", "python")) else path.expand(python))
  if (!length(found)) stop_siagg("No Python 3.10 or later was found. Install one, or give its path as `python`.")
  # The interpreter behind it, since the one given may be in the environment that is about to go.
  base <- python_says(found[[1]], "import sys; print(getattr(sys, '_base_executable', sys.executable))")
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
