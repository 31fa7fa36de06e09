#' @rdname average_effects
#' @export
average_difference <- function(object, before, after, level = 0.95, weights = NULL,
                               kind = c("difference", "ratio"), time = NULL, debias = NULL, learner = NULL) {
  frames <- paired_frames(before, after)
  rows <- lapply(frames, function(frame) new_rows(object, new_frame(object, frame)))
  has_strata <- function(frame) all(label_variables(object$strata$terms) %in% names(frame))
  if (!is.null(object$strata$terms) && all(vapply(frames, has_strata, TRUE))) {
    for (k in 1:2) {
      codes <- new_codes(object$strata, frames[[k]], "strata")[, 1]
      rows[[k]]$strata <- as_doubles(replace(codes, is.na(codes), 0))
    }
  }
  if (names_columns(weights)) weights <- label_frame(as_label_formula(weights), frames[[1]])[[1]]
  if (!is.null(weights) && length(weights) != nrow(frames[[1]])) stop_data("`weights` must have a number for each row.")
  from_zero <- function(places) as_doubles(replace(places - 1, is.na(places), -1)) # with -1 for no place
  found <- call_python("average_difference", list(
    before = rows[[1]], after = rows[[2]], weights = if (!is.null(weights)) as_doubles(as_numbers("weights", weights)),
    own_weights = lapply(own_weights(object, frames[[1]]), as_doubles),
    places = lapply(candidate_places(object, frames[[1]]), from_zero),
    changes = for_python(function() changes_between(object, frames)), alpha = as_alpha(level),
    kind = match.arg(kind), method = effect_method(debias, learner, time)
  ), object)
  effects_frame(found)
}

# The second is put in the order of the first, if it has the same row names. Other rows are paired by position. So are
# rows that were merely renumbered, which shows in more columns agreeing by position than by name.
paired_frames <- function(before, after) {
  frames <- lapply(list(before, after), as_rows)
  if (nrow(frames[[1]]) != nrow(frames[[2]])) stop_data("`before` and `after` must have the same number of rows.")
  order <- match(row.names(frames[[1]]), row.names(frames[[2]]))
  if (!anyNA(order) && is.unsorted(order)) {
    shared <- intersect(names(frames[[1]]), names(frames[[2]]))
    agreeing <- function(frame) sum(vapply(shared, function(name) identical(frames[[1]][[name]], frame[[name]]), TRUE))
    by_name <- frames[[2]][order, , drop = FALSE]
    if (agreeing(by_name) >= agreeing(frames[[2]])) frames[[2]] <- by_name
  }
  frames
}

# The model's variables, and the two frames' values of those that differ; NULL if none do, or the fit lacks them.
changes_between <- function(object, frames) {
  fitted <- tryCatch(variable_frame(object), siagg_error = function(e) NULL)
  shared <- Reduce(intersect, lapply(frames, names), names(fitted))
  differs <- function(name) is.null(dim(fitted[[name]])) && !identical(frames[[1]][[name]], frames[[2]][[name]])
  values <- sapply(Filter(differs, shared), function(name) {
    code <- variable_code(name, fitted[[name]])
    lapply(frames, function(frame) as_doubles(code$encode(frame[[name]])))
  }, simplify = FALSE)
  if (length(values)) list(model = described_model(object, fitted), values = values)
}

# Where the rows may be among the fitted ones: by their names; and by their positions, if a table is merely numbered.
candidate_places <- function(object, frame) {
  count <- nrow(object$model)
  given <- setdiff(seq_len(count + length(object$na.action)), object$na.action)
  by_position <- if (nrow(frame) == count) seq_len(count) else match(seq_len(nrow(frame)), given)
  numbered <- identical(row.names(frame), as.character(seq_len(nrow(frame)))) ||
    identical(row.names(object$model), as.character(given))
  c(
    list(match(row.names(frame), row.names(object$model))),
    if (numbered && nrow(frame) %in% (count + c(0, length(object$na.action)))) list(by_position)
  )
}

# The fit's weights of each kind, worked out from a frame's own columns; NULL unless it has them all.
own_weights <- function(object, frame) {
  given <- as.list(object$call)[intersect(c("weights", "freq_weights", "prob_weights"), names(object$call))]
  given <- given[paste0("(", names(given), ")") %in% names(object$model)]
  if (has_trials(object)) {
    given$weights <- call("*", call("rowSums", object$terms[[2]]), if (is.null(given$weights)) 1 else given$weights)
  }
  from_frame <- function(x) length(all.vars(x)) && all(all.vars(x) %in% names(frame))
  if (all(vapply(given, from_frame, TRUE))) {
    stats::setNames(lapply(given, eval, frame, environment(object$terms)), sub("^weights", "var_weights", names(given)))
  }
}
