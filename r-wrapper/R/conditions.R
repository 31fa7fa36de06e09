# The package's errors and warnings, and what a method does with arguments that it does not know.

#' What to do about a warning
#'
#' Each warning has the class `siagg_warning` and one of these, and each error the class `siagg_error`. `summary()`
#' lists what still matters under "Read first".
#'
#' | `siagg_..._warning` | What it found | What to do |
#' |---|---|---|
#' | `identification` | The data hardly determine the index. | Report [test_index()] and effects, and not slopes. |
#' | `instability` | A clearly different index fits about as well. | Move a column that it names after the bar. |
#' | `convergence` | The fit or its correction had not settled. | Take a logarithm, or merge rare levels. |
#' | `separation` | A column predicts some rows perfectly. | Report a dummy's effect, and not its coefficient. |
#' | `influence` | A few rows decide the fit. | Check them, or take a logarithm. |
#' | `outlier` | A wildly far value's row got no weight. | Make it `NA`, or transform the column. |
#' | `dropped_column` | A constant or collinear column was left out. | Nothing, if you expected it. |
#' | `few_clusters` | There are under 15 clusters, or too few times. | Read the p-values as too small. |
#' | `data`, `option` | Something looks unintended. | Follow the message. |
#' | `effects` | An effect is `NA`, or has another contrast. | Read the message, and the `contrast` column. |
#' | `overlap` | The compared rows hardly meet. | Fit only the kinds of rows that occur with either value. |
#' | `old_model` | A fit of the first saved format lacks its rows. | Fit it again. |
#'
#' @name siagg-warnings
NULL

stop_siagg <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "siagg_error")))
}

stop_data <- function(...) stop_siagg(..., class = "siagg_data_error")

stop_option <- function(...) stop_siagg(..., class = "siagg_option_error")

stop_unsupported <- function(...) stop_siagg(..., class = "siagg_unsupported_error")

warn_siagg <- function(..., class) {
  warning(warningCondition(paste0(...), class = c(paste0("siagg_", class, "_warning"), "siagg_warning")))
}

given_names <- function(...) {
  given <- Filter(Negate(is.null), list(...))
  if (is.null(names(given))) rep("unnamed", length(given)) else sub("^$", "unnamed", names(given))
}

# For the package's own functions, where an unknown argument can only be a mistake.
refuse_dots <- function(...) {
  if (length(given_names(...))) stop_option("Unused argument(s): ", toString(given_names(...)), ".")
}

# Arguments that change the answer for lm() or glm(), with the value at which they do not.
decisive <- list(
  cluster = NULL, type = NULL, vcov = NULL, vcov. = NULL, robust = FALSE, dispersion = NULL, correlation = FALSE,
  REML = FALSE, exponentiate = FALSE, data = NULL, subset = NULL, na.action = NULL, weights = NULL, df = NULL,
  k = NULL, scale = 0
)
# Those that change nothing in a fit that has no aliased coefficients, or that other packages pass to every model.
idle <- c("complete", "use.fallback", "verbose", "component", "effects", "parametric", "symbolic.cor", "digits", "env")

# For generics through which other packages pass their own arguments.
check_dots <- function(method, ...) {
  given <- list(...)
  for (name in setdiff(given_names(...), idle)) {
    if (!name %in% names(decisive)) {
      warn_siagg(method, "() does not use the argument `", name, "` for a siagg fit.", class = "option")
    } else if (!identical(given[[name]], decisive[[name]])) {
      stop_option(method, "() cannot honour `", name, "` for a siagg fit.")
    }
  }
}
