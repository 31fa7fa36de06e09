# A model frame cannot hold a sparse matrix. A column of its row numbers stands in, so that `subset` and `na.action`
# work as ever, and the matrix rides along in the frame's attribute "sparse".

is_sparse <- function(x) inherits(x, "sparseMatrix")

general_sparse <- function(x) {
  Reduce(methods::as, c("CsparseMatrix", "generalMatrix", "dMatrix"), x)
}

stop_inside_call <- function() {
  stop_data("A sparse matrix can only be a term by itself, under its own name. Make its columns before fitting.")
}

# The formula's sparse variables, by name. One that is only in a call, such as as.matrix(x), is that call's business.
sparse_variables <- function(formula, data) {
  variables <- variables_of(stats::terms(formula))
  bare <- as.character(Filter(is.name, if (length(formula) == 3) variables[-1] else variables))
  found <- Filter(is_sparse, sapply(bare, look_up, data, environment(formula), simplify = FALSE))
  if (length(found) && any(names(found) %in% unlist(lapply(Filter(is.call, variables), free_names)))) stop_inside_call()
  if (length(found)) lapply(found, general_sparse)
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

# Sparse or dense as it was in the fit, and with the fit's columns.
in_fitted_form <- function(name, x, empty) {
  if (!is_sparse(empty)) {
    return(as.matrix(x))
  }
  if (!is.null(colnames(x)) && !is.null(colnames(empty)) && !identical(colnames(x), colnames(empty))) {
    for (absent in setdiff(colnames(empty), colnames(x))) stop_data("'", name, "' has no column '", absent, "'.")
    x <- x[, colnames(empty), drop = FALSE]
  }
  if (NCOL(x) != ncol(empty)) stop_data("'", name, "' has ", NCOL(x), " column(s), and the fit had ", ncol(empty), ".")
  general_sparse(x)
}
