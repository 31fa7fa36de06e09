skip_if_not_installed("survey")

# Strata differ in what the model lacks, and units within them share noise. Dollars and a dummy are beside age.
sampled <- function(strata, units, size, seed) {
  set.seed(seed)
  n <- strata * units * size
  d <- data.frame(stratum = rep(seq_len(strata), each = units * size), psu = rep(seq_len(units), each = size))
  unit <- rep(seq_len(strata * units), each = size)
  d$age <- round(rnorm(n, 45, 12) + 4 * rnorm(strata)[d$stratum])
  d$income <- round(3e4 * exp(rnorm(n, 0, 0.4)))
  d$urban <- rbinom(n, 1, plogis(rnorm(strata * units)[unit]))
  d$w <- exp(rnorm(n, 0, 0.3) + rnorm(strata, 0, 0.4)[d$stratum])
  d$N <- units * (2 + d$stratum %% 3)
  eta <- (d$age - 45) / 15 - (d$income - 3e4) / 3e4 + d$urban * (0.5 + rnorm(strata, 0, 0.7)[d$stratum])
  eta <- eta + rnorm(strata * units, 0, 0.2)[unit]
  transform(d, y = eta + rnorm(n), ill = rbinom(n, 1, plogis(eta)), visits = rpois(n, exp(eta / 3)))
}

design_of <- function(d, ids = ~psu, ...) survey::svydesign(ids, weights = ~w, data = d, nest = TRUE, ...)

expect_like_svyglm <- function(design, response, family = gaussian) {
  theirs <- survey::svyglm(reformulate("age + income + urban", response), design, family = family)
  fit <- as_slopes(siagg(reformulate("age + income | urban", response), design = design, family = family))
  expect_lt(max(abs(sqrt(diag(vcov(fit))) / survey::SE(theirs)[-1] - 1)), 0.15)
  expect_lt(max(abs(coef(fit) - coef(theirs)[-1]) / survey::SE(theirs)[-1]), 0.5)
  expect_equal(df.residual(fit), survey::degf(design))
}

test_that("the errors are svyglm's over a grid of designs", {
  paired <- sampled(30, 2, 30, 1)
  large <- sampled(5, 16, 25, 2)
  designs <- list(
    design_of(paired, strata = ~stratum), design_of(large, strata = ~stratum, fpc = ~N),
    design_of(transform(large, psu = 100 * stratum + psu)), design_of(large, ~1, strata = ~stratum),
    design_of(transform(large, N = 100 + N * 25), ~1, strata = ~stratum, fpc = ~N),
    design_of(transform(paired, row = seq_along(y)), ~ psu + row, strata = ~stratum),
    subset(design_of(paired, strata = ~stratum), age > 38 & (psu == 1 | stratum > 4))
  )
  for (design in designs) expect_like_svyglm(design, "y")
  for (design in designs[1:2]) {
    expect_like_svyglm(design, "ill", quasibinomial)
    expect_like_svyglm(design, "visits", quasipoisson)
  }
})

test_that("sex has svyglm's error in NHANES, and a subset keeps its design", {
  utils::data(nhanes, package = "survey", envir = environment())
  design <- survey::svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
  formula <- HI_CHOL ~ agecat + factor(race) | RIAGENDR
  fit_of <- function(...) suppressWarnings(siagg(formula, family = binomial, ...))
  fit <- fit_of(design = design)
  expect_equal(sqrt(vcov(fit)["RIAGENDR", "RIAGENDR"]), 0.0846, tolerance = 0.05)
  expect_output(print(summary(fit)), "31 units, 15 strata")
  keywords <- list(groups = ~SDMVPSU, strata = ~SDMVSTRA)
  by_hand <- suppressWarnings(siagg(formula, nhanes,
    family = binomial, prob_weights = WTMEC2YR, cov_type = "cluster", cov_kwds = keywords
  ))
  expect_equal(vcov(by_hand), vcov(fit))
  expect_equal(vcov(fit, "cluster", cov_kwds = keywords), vcov(fit))
  expect_equal(weights(fit), nhanes$WTMEC2YR[!is.na(nhanes$HI_CHOL)])
  # One unit of the first stratum is gone, and it still counts as drawn.
  kept <- with(nhanes, SDMVSTRA != 75 | SDMVPSU == 1)
  within <- suppressWarnings(siagg(formula, design, subset = kept, family = binomial))
  expect_equal(vcov(fit_of(design = design[kept, ])), vcov(within))
  expect_equal(vcov(unserialize(serialize(within, NULL))), vcov(remove_data(within)))
})

test_that("a lone unit is named, and other designs are refused by name", {
  d <- sampled(6, 3, 12, 3)
  fit_of <- function(design, ...) siagg(y ~ age + income, design = design, ...)
  lone <- transform(d[d$stratum != 4 | d$psu == 1, ], stratum = paste("region", stratum))
  expect_error(fit_of(design_of(lone, strata = ~stratum)), "stratum 'region 4'", class = "siagg_data_error")
  design <- design_of(d, strata = ~stratum)
  d$row <- seq_along(d$y)
  others <- list(
    replicate = survey::as.svrepdesign(design),
    calibrated = survey::postStratify(design, ~urban, data.frame(urban = 0:1, Freq = c(100, 200))),
    `two-phase` = survey::twophase(list(~1, ~1), subset = ~ I(age > 30), data = d),
    pps = survey::svydesign(~1, fpc = ~ I(w / 20), data = d, pps = "brewer"),
    `several stages` = design_of(transform(d, M = 40), ~ psu + row, strata = ~stratum, fpc = ~ N + M)
  )
  for (name in names(others)) expect_error(fit_of(others[[name]]), name, class = "siagg_unsupported_error")
  expect_error(fit_of(design, weights = w), "`weights`", class = "siagg_option_error")
  expect_error(fit_of(design, data = d), "`data`", class = "siagg_option_error")
  expect_error(fit_of(design, method = "regularized"), "design", class = "siagg_option_error")
  expect_error(fit_of(d), "svydesign", class = "siagg_option_error")
})
