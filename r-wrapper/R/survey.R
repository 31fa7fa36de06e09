# A survey's design, from the survey package's object or from `cov_kwds`.

survey_classes <- c("survey.design", "svyrep.design", "svyimputationList", "twophase", "twophase2", "multiframe")

is_survey <- function(x) inherits(x, survey_classes)

# What siagg cannot take of a design, and what to do about it; or NULL.
unhandled_design <- function(design) {
  instead <- "Give svydesign() the sampling units, strata and final weights"
  if (inherits(design, "svyimputationList")) {
    "is a list of imputations. Fit each one, as in with(design, siagg(y ~ x))"
  } else if (inherits(design, "svyrep.design")) {
    paste0("has replicate weights. ", instead, ", or use survey::withReplicates()")
  } else if (inherits(design, c("twophase", "twophase2"))) {
    "is a two-phase sample"
  } else if (inherits(design, c("DBIsvydesign", "ODBCsvydesign"))) {
    "is kept in a database. Read its columns into a data frame"
  } else if (inherits(design, "pps") || isTRUE(design$pps)) {
    paste0("is drawn without replacement with unequal probabilities (pps). ", instead, ", with no `fpc`")
  } else if (!inherits(design, "survey.design2")) {
    paste("is of the class", class(design)[1])
  } else if (!is.null(design$postStrata)) {
    paste0("is calibrated, raked or post-stratified. ", instead, "; the errors are then usually a little wide")
  } else if (any(design$fpc$popsize[, -1] > design$fpc$sampsize[, -1]) && any(is.finite(design$fpc$popsize[, 1]))) {
    "has a correction for several stages. Give `weights` in place of `fpc`; the errors are then a little wide"
  }
}

# The design that was given, as `design` or in place of the data; or NULL.
chosen_design <- function(data, design, method, given) {
  if (is.null(design) && !is_survey(data)) {
    return(NULL)
  }
  if (!is.null(design) && !is.null(data)) stop_option("The `design` holds the data, so it cannot go with `data`.")
  if (method != "adaptive") stop_option("A `design` is for method = \"adaptive\" only.")
  read_design(if (is.null(design)) data else design, given)
}

# A design as its table, its weights and the options of its covariance.
read_design <- function(design, given) {
  if (!is_survey(design)) stop_option("`design` must come from survey::svydesign().")
  if (!is.null(why <- unhandled_design(design))) stop_unsupported("siagg cannot take this `design`: it ", why, ".")
  for (name in intersect(c("weights", "freq_weights", "prob_weights", "groups", "cov_type", "cov_kwds"), given)) {
    stop_option("The `design` sets the weights and the covariance already, so it cannot go with `", name, "`.")
  }
  # The survey package has no accessors for these.
  strata <- if (isTRUE(design$has.strata)) design$strata[[1]] else rep("all", length(design$prob))
  parts <- list(
    groups = design$cluster[[1]], strata = strata,
    drawn = design$fpc$sampsize[, 1], weights = 1 / design$prob
  )
  if (!is.data.frame(design$variables) || any(lengths(parts) != nrow(design$variables))) {
    stop_unsupported("This version of the survey package stores a design in a way that siagg does not know.")
  }
  keywords <- c(parts[c("groups", "strata")], list(fpc = design$fpc$popsize[, 1], `_drawn` = parts$drawn))
  options <- list(cov_type = "cluster", cov_kwds = keywords)
  list(data = design$variables, weights = unname(parts$weights), options = options)
}

# The strata, the correction and each stratum's number of units, with an entry for each row. The units are counted
# before any row is left out, since they were drawn all the same. `read` evaluates a formula or a vector.
survey_columns <- function(keywords, groups, read) {
  if (is.null(keywords[["strata"]]) && is.null(keywords[["fpc"]])) {
    return(list())
  }
  found <- sapply(intersect(c("strata", "fpc"), names(Filter(Negate(is.null), keywords))), function(name) {
    read(if (names_columns(keywords[[name]])) as_label_formula(keywords[[name]]) else keywords[[name]], name)
  }, simplify = FALSE)
  if (!is.null(found$fpc)) found$fpc <- unname(as_numbers("fpc", found$fpc))
  stratum <- as_labels(if (is.null(found$strata)) rep("all", length(found$fpc)) else found$strata)
  unit <- if (is.null(groups)) seq_along(stratum) else groups[, 1]
  if (length(unit) != length(stratum)) stop_data("`strata`, `fpc` and `groups` must each have an entry for each row.")
  drawn <- tapply(unit, stratum, function(own) length(unique(own[!is.na(own)])))[stratum]
  found$strata <- as.character(stratum)
  c(found, list(`_drawn` = as.double(if (is.null(keywords[["_drawn"]])) drawn else keywords[["_drawn"]])))
}

# One column over all the rows of the data, from a one-sided formula or a vector.
one_column <- function(data) {
  function(values, name) {
    if (inherits(values, "formula")) values <- label_frame(values, data)
    if (is.list(values) && length(values) != 1) stop_option("`", name, "` must be one variable.")
    if (is.list(values)) values[[1]] else values
  }
}
