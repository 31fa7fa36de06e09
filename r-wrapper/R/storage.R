#' Shrink a fit, or write it for Python
#'
#' A fit is a plain list, so [saveRDS()] keeps it whole. `remove_data()` drops the rows: what is left still predicts,
#' summarises and gives intervals. `export_model()` writes the model inside it as the file that Python's
#' `siagg.load()` opens; there it predicts from the columns of the model matrix.
#'
#' @param object A fit from [siagg()].
#' @param path The file to write.
#' @return The smaller fit; the path, invisibly.
#' @examples
#' small <- remove_data(siagg(mpg ~ wt + hp, mtcars))
#' predict(small, data.frame(wt = 3, hp = 150))
#' export_model(small, tempfile(fileext = ".siagg"))
#' @export
remove_data <- function(object) {
  object$state <- call_python("remove_data", object = object)
  object$model <- object$model[0, , drop = FALSE]
  object[c("index_values", "fitted.values", "linear.predictors", "residuals", "weights", "na.action")] <- NULL
  object
}

#' @rdname remove_data
#' @export
export_model <- function(object, path) {
  call_python("save", list(path = path.expand(path)), object)
  invisible(path)
}
