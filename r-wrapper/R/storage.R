#' Shrink a fit, or write it for Python
#'
#' A fit is a plain list, so [saveRDS()] keeps it whole. `remove_data()` drops the rows: what is left still predicts,
#' summarises and gives intervals. `export_model()` writes the model inside it as the file that Python's
#' `siagg.load()` opens; there it predicts from the columns of the model matrix.
#'
#' @param object A fit from [siagg()].
#' @param path The file to write.
#' @return The smaller fit; the path, invisibly.
#' @examplesIf siagg_available()
#' small <- remove_data(siagg(mpg ~ wt + hp, mtcars))
#' predict(small, data.frame(wt = 3, hp = 150))
#' export_model(small, tempfile(fileext = ".siagg"))
#' @export
remove_data <- function(object) {
  object$state <- call_python("remove_data", object = object)
  object$model <- structure(object$model[0, , drop = FALSE], terms = NULL, na.action = NULL, sparse = NULL)
  object$call <- without_values(object$call)
  object$call[[1]] <- quote(siagg)
  used <- call("list", attr(stats::delete.response(object$terms), "predvars"), object$call$offset)
  needed <- suppressWarnings(codetools::findGlobals(as.function(list(used), baseenv())))
  slim <- slim_environment(environment(object$terms), setdiff(needed, names(classes_of(object))))
  in_slim <- function(formula) `environment<-`(formula, slim)
  object[c("formula", "terms")] <- lapply(object[c("formula", "terms")], in_slim)
  if (!is.null(object$given_formula)) object$given_formula <- in_slim(object$given_formula)
  if (!is.null(object$sides)) object$sides <- lapply(object$sides, in_slim)
  object$family <- slim_family(object$family)
  for (set in c("absorb", "strata")) {
    if (inherits(object[[set]]$terms, "formula")) environment(object[[set]]$terms) <- slim
  }
  object[c("index_values", "fitted.values", "linear.predictors", "residuals", "weights", "na.action", "raw")] <- NULL
  object[c("table", "table_rows", "series")] <- NULL
  object
}

# do.call() leaves whole tables and functions in a call, and a formula there keeps its environment.
without_values <- function(call) {
  parts <- lapply(as.list(call), function(part) {
    if (is.call(part) && !is_call_to(part, "function")) {
      return(without_values(part))
    }
    if (!is.language(part) && (is.recursive(part) || length(part) > 2)) quote(removed) else part
  })
  as.call(parts)
}

# A function's frame holds its data. This keeps only the named objects from it, and from the frames of its functions.
slim_environment <- function(environment, names) {
  top <- topenv(environment)
  slim <- new.env(parent = top)
  while (length(names)) {
    value <- get0(names[1], environment)
    if (!identical(value, get0(names[1], slim))) {
      if (is.function(value) && identical(environment(value), environment)) {
        names <- c(names, setdiff(codetools::findGlobals(value), c(names, ls(slim))))
        environment(value) <- slim
      } else if (is.function(value) && !is.primitive(value)) {
        environment(value) <- slim_environment(environment(value), codetools::findGlobals(value))
      }
      assign(names[1], value, slim)
    }
    names <- names[-1]
  }
  slim
}

#' @rdname remove_data
#' @export
export_model <- function(object, path) {
  call_python("save", list(path = path.expand(path)), object)
  invisible(path)
}
