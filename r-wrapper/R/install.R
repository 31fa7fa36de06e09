#' Install the Python half of siagg
#'
#' Makes a virtual environment and installs siagg's Python package into it. It needs Python 3.10 or later and a C
#' compiler. The default environment is found again in later sessions, unless you have chosen another interpreter
#' with `RETICULATE_PYTHON` or [reticulate::use_python()].
#'
#' @param source The siagg repository, as a folder or a git URL, or a wheel built from it. There is no default:
#'   siagg is not on PyPI, where its name could belong to anyone.
#' @param envname The environment's name or path.
#' @param python The interpreter to make it with; by default the `python3` on the path.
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
  if (!reticulate::virtualenv_exists(envname)) {
    found <- c(python, Filter(nzchar, Sys.which(c("python3", "python"))))
    if (!length(found)) stop_siagg("No Python was found. Install Python 3.10 or later, or give its path as `python`.")
    reticulate::virtualenv_create(envname, python = found[[1]], packages = FALSE)
  }
  interpreter <- reticulate::virtualenv_python(envname)
  if (system2(interpreter, c("-m", "pip", "install", "--quiet", "--upgrade", shQuote(target))) != 0) {
    stop_siagg("pip could not install ", target, ". It needs Python 3.10 or later and a C compiler.")
  }
  message("siagg is installed.", if (reticulate::py_available()) " Restart R to use it.")
  invisible(interpreter)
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
