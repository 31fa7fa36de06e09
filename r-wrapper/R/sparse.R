# A model frame cannot hold a sparse matrix. A column of its row numbers stands in, so that `subset` and `na.action`
# work as ever, and the matrix rides along in the frame's attribute "sparse".

is_sparse <- function(x) inherits(x, "sparseMatrix")

general_sparse <- function(x) {
  Reduce(methods::as, c("CsparseMatrix", "generalMatrix", "dMatrix"), x)
}

# The formula's sparse variables, by name.
sparse_variables <- function(formula, data) {
  found <- Filter(is_sparse, sapply(all.vars(formula), look_up, data, environment(formula), simplify = FALSE))
  if (!length(found)) {
    return(NULL)
  }
  terms <- stats::terms(formula)
  within_calls <- unlist(lapply(Filter(is.call, variables_of(terms)), all.vars))
  for (name in intersect(names(found), c(within_calls, if (attr(terms, "response")) all.vars(formula[[2]])))) {
    stop_data("The sparse matrix '", name, "' can only be a term by itself. Make the columns before fitting.")
  }
  lapply(found, general_sparse)
}

row_numbers <- function(x) replace(as.double(seq_len(nrow(x))), x@i[is.na(x@x)] + 1, NA)

# These columns of a model matrix, with each stand-in replaced by its rows of the sparse matrix.
with_sparse_columns <- function(matrix, terms, columns) {
  sparse <- attr(matrix, "sparse")
  term <- attr(matrix, "assign")[columns]
  blocks <- Map(function(j, own) {
    uses <- intersect(all.vars(str2lang(attr(terms, "term.labels")[own])), names(sparse))
    if (!length(uses)) {
      return(general_sparse(matrix[, j, drop = FALSE]))
    }
    if (attr(terms, "order")[own] > 1) stop_data("The sparse matrix '", uses[1], "' cannot be in an interaction.")
    x <- sparse[[uses]]
    rows <- replace(matrix[, j], is.na(matrix[, j]), x@i[is.na(x@x)][1] + 1) # any incomplete row predicts NA
    labels <- if (is.null(colnames(x))) seq_len(ncol(x)) else colnames(x)
    `dimnames<-`(x[rows, , drop = FALSE], list(NULL, paste0(colnames(matrix)[j], labels)))
  }, columns, term)
  list(matrix = Reduce(methods::cbind2, blocks), term = rep(term, vapply(blocks, ncol, 0)))
}

# The parts of the compressed columns, which Python puts together again.
as_sparse_doubles <- function(x) {
  list(values = as_doubles(x@x), rows = as_doubles(x@i), starts = as_doubles(x@p), sparse = as.list(dim(x)))
}

# Sparse or dense as it was in the fit.
in_fitted_form <- function(x, empty) {
  if (is_sparse(empty) && is.matrix(x)) general_sparse(x) else if (is_sparse(x) && !is_sparse(empty)) as.matrix(x) else x
}
