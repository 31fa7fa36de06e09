#' Hourly wages of 526 workers in the United States, in 1976
#'
#' They are from the Current Population Survey, were collected by Henry Farber, and are distributed as `wage1` with
#' Wooldridge's *Introductory Econometrics*.
#'
#' @return A data frame of `wage` (dollars an hour); `education`, potential `experience` and `tenure` with the present
#'   employer, all in years; and the dummy `female`.
#' @examplesIf siagg_available()
#' summary(load_wages())
#' @export
load_wages <- function() as.data.frame(call_python("wages"))
