survey <- local({
  set.seed(1973)
  d <- data.frame(a = rnorm(200), b = rnorm(200), w = rnorm(200), g = sample(c("north", "south", "west"), 200, TRUE))
  z <- 0.8 * d$a + 0.6 * d$b
  d$y <- z + sin(2 * z) + 0.5 * (d$g == "west") + 0.3 * rnorm(200)
  d$n <- sample(2:5, 200, TRUE)
  d$hits <- rbinom(200, d$n, plogis(2 * z))
  d
})

# The output of R code in a new process that has only siagg loaded.
in_new_process <- function(code) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(siagg)", code), script)
  system2(file.path(R.home("bin"), "Rscript"), script, stdout = TRUE, stderr = TRUE, env = "R_TESTS=")
}

# The model's own, which are means of differences of its predictions.
own_effects <- function(...) average_effects(..., debias = FALSE)
own_difference <- function(...) average_difference(..., debias = FALSE)
