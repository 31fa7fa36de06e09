# Terms and arguments that mean something in coxph, fixest, mgcv or lme4. None of them may become an ordinary column.

formula_operators <- c("+", "-", "*", ":", "/", "^", "%in%", "(")
foreign_packages <- c("survival", "fixest", "mgcv", "gam", "lme4", "reformulas")

# What the formula's operators join, and the powers among those operators.
operands <- function(x) {
  if (!is_call_to(x, formula_operators)) {
    return(list(x))
  }
  c(if (is_call_to(x, "^")) list(x), unlist(lapply(as.list(x)[-1], operands)))
}

# The name of the function that is called, unless it is the user's own.
foreign_function <- function(x, environment) {
  if (is_call_to(x[[1]], c("::", ":::"))) {
    return(if (as.character(x[[1]][[2]]) %in% foreign_packages) as.character(x[[1]][[3]]))
  }
  name <- deparse1(x[[1]])
  found <- get0(name, environment, mode = "function")
  if (is.null(found) || environmentName(environment(found)) %in% foreign_packages) name
}

refuse_operator <- function(operator, term) {
  call_python("refuse_operator", list(operator = operator, term = deparse1(term)))
}

# As in id[year], where both are columns. A lookup such as rate[region], or a matrix's column, is not that.
has_varying_slopes <- function(x, data, environment) {
  if (!is_call_to(x, c("[", "[[")) || !is.name(x[[2]])) {
    return(FALSE)
  }
  columns <- lapply(all.vars(x), look_up, data, environment)
  rows <- length(columns[[1]])
  is.atomic(columns[[1]]) && is.null(dim(columns[[1]])) && rows > 1 && any(lengths(columns[-1]) == rows)
}

refuse_varying_slopes <- function(side, data, environment) {
  for (x in operands(side)) if (has_varying_slopes(x, data, environment)) refuse_operator("[", x)
}

refuse_foreign_operand <- function(x) {
  if (is_call_to(x, c("|", "||"))) refuse_operator("|", call("(", x))
  if (is_call_to(x, "^") && !is.numeric(x[[3]])) refuse_operator("^", x)
  if (is_call_to(x, "[") && identical(x[[2]], quote(.))) stop_option(deparse1(x), " is fixest's macro: expand it.")
  if (is_call_to(x, "index")) call_python("refuse_misplaced_index")
}

# `formula` has had its index() terms replaced, so any that is left was not simply added.
refuse_foreign_terms <- function(formula, data) {
  if (is_call_to(formula[[2]], "~")) refuse_operator("~", formula)
  if (is_call_to(formula[[2]], "c") && length(formula[[2]]) > 2) {
    stop_option("c() on the left is fixest's way to fit several responses. Fit them one at a time.")
  }
  sides <- right_sides(formula)
  calls <- Filter(is.call, unlist(lapply(sides, operands)))
  for (x in calls) refuse_foreign_operand(x)
  names <- unlist(lapply(c(calls, Filter(is.call, list(formula[[2]]))), foreign_function, environment(formula)))
  if (length(names)) call_python("refuse_functions", list(names = as.list(names)))
  if (length(sides) > 1) refuse_varying_slopes(sides[[2]], data, environment(formula))
}

clustered <- "For clustered errors, give cov_type = \"cluster\" and groups = ~ id, or add cluster(id) to the formula."
foreign_arguments <- c(
  cluster = clustered, vcov = paste("Use `cov_type`.", clustered), se = paste("Use `cov_type`.", clustered),
  id = clustered, robust = "The errors are robust by default; see `cov_type`.", ties = "It always uses Efron's rule.",
  fixef = "Give fixed effects as absorb = ~ id + year.", random = "siagg has no random effects; see `absorb`."
)

# By their names alone, since their values may be columns of the data.
refuse_foreign_arguments <- function(given) {
  for (name in intersect(given, names(foreign_arguments))) {
    stop_option("siagg() has no argument `", name, "`. ", foreign_arguments[[name]])
  }
}
