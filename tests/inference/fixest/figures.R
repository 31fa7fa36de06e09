# Writes rows.csv and figures.csv, which hold what fixest 0.14.2 gives. Run it from this folder.
library(fixest)
set.seed(1)
rows <- expand.grid(year = 1:6, worker = 1:150)
rows <- rows[runif(nrow(rows)) < ifelse(rows$worker > 130, 0.2, 0.9), ] # gaps, and some workers seen once
size <- nrow(rows)
rows <- within(rows, {
  region <- worker %% 50
  firm <- sample(60, size, TRUE)
  pair <- sample(size) %/% 2
  day <- sample(size)
  weight <- sample(1:3, size, TRUE)
  a <- round(rnorm(size), 2)
  b <- round(rnorm(size), 2)
  w <- round(rnorm(size) + rnorm(60)[firm] / 2, 2)
  signal <- 0.4 * a + 0.2 * b + 0.2 * w + rnorm(150)[worker] / 2 + year / 10 + rnorm(60)[firm] / 4
  y <- round(signal + rnorm(size) / 2, 2)
  count <- rpois(size, 2 * exp(signal))
  rm(signal)
})
write.csv(rows, "rows.csv", row.names = FALSE)

covariances <- list(
  worker = ~worker, region = ~region, firm = ~firm, `firm region` = ~ firm + region,
  series = NW(3) ~ day, panel = NW(2) ~ worker + year, summed = DK(1) ~ firm
)
designs <- expand.grid(
  covariance = names(covariances), absorb = c("worker", "pair", "worker + year", "worker + firm"),
  model = c("gaussian", "weighted", "poisson"), stringsAsFactors = FALSE
)
figures <- t(mapply(function(covariance, absorb, model) {
  formula <- as.formula(paste(if (model == "poisson") "count" else "y", "~ a + b + w |", absorb))
  fit <- switch(model,
    gaussian = feols(formula, rows, notes = FALSE),
    weighted = feols(formula, rows, weights = ~weight, notes = FALSE),
    poisson = fepois(formula, rows, notes = FALSE)
  )
  c(nobs = nobs(fit), signif(c(coef(fit), se = se(fit, vcov = covariances[[covariance]])), 5))
}, designs$covariance, designs$absorb, designs$model))
write.csv(cbind(designs, figures), "figures.csv", row.names = FALSE, quote = FALSE)
