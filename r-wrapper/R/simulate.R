#' The paper's simulated problems
#'
#' `simulate_index()` draws one sample, and `simulation_study()` fits each method to many.
#'
#' @param n,d Rows and regressors; in a study, every pair of them is a cell.
#' @param link `"hardsine"` or `"oscsine"`.
#' @param methods A named list of lists, each with the `method` and options of [siagg()].
#' @param reps Samples in each cell.
#' @param ... `index`, `design` (`"uniform"` or `"gaussian"`), `rsnr` (the link's root mean square over the noise's
#'   standard deviation) and `seed`; in a study also `n_jobs` and `progress`.
#' @return A data frame. For a sample it has `y` and the regressors, with the attributes `index`, `sigma` and `mean`.
#'   For a study it has one row a fit, with `mise` (at the design points), `error` (at fresh ones) and `angle`.
#' @examplesIf siagg_available()
#' siagg(y ~ ., simulate_index(200, 3))
#' runs <- simulation_study(list(default = list(), erm = list(temperature = Inf)), n = 100, reps = 5)
#' aggregate(mise ~ method, runs, mean)
#' @export
simulate_index <- function(n, d = NULL, link = c("hardsine", "oscsine"), ...) {
  drawn <- call_python("simulate", as_options(list(n = n, d = d, link = match.arg(link), ...)))
  frame <- named_frame(cbind(drawn$y, drawn$X), c("y", paste0("x", seq_along(drawn$index))))
  structure(frame, index = drawn$index, sigma = drawn$sigma, mean = drawn$mean)
}

#' @rdname simulate_index
#' @export
simulation_study <- function(methods = list(adaptive = list()), n = c(100, 200, 400), d = NULL, reps = 100,
                             link = c("hardsine", "oscsine"), ...) {
  options <- as_options(list(n = n, d = d, reps = reps, link = match.arg(link), ...))
  as.data.frame(call_python("study", c(list(methods = lapply(methods, as_options)), options)))
}
