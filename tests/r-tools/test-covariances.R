test_that("sandwich gives the fit's own errors", {
  fits <- list(
    fit_of("y"), fit_of("ill", family = binomial), fit_of("y", absorb = ~id), as_slopes(fit_of("y", absorb = ~year)),
    fit_of("count", family = poisson, absorb = ~ id + year), fit_of("survival::Surv(time, died)")
  )
  for (fit in fits) {
    expect_equal(sandwich::vcovHC(fit), vcov(fit, "HC3"))
    expect_equal(sandwich::sandwich(fit), vcov(fit, "HC0"), tolerance = 1e-6)
    expect_equal(sandwich::vcovCL(fit, people$id), vcov(fit, cluster = ~id), tolerance = 1e-6)
    for (cluster in list(~ id + year, ~region)) { # which are few, and warn of it
      both <- suppressWarnings(list(sandwich::vcovCL(fit, cluster), vcov(fit, cluster = cluster)))
      expect_within(errors_of(both[[1]]), errors_of(both[[2]]), 1e-6)
    }
    serial <- list(sandwich::NeweyWest(fit, 3, prewhite = FALSE), vcov(fit, "HAC", cov_kwds = list(maxlags = 3)))
    expect_within(errors_of(serial[[1]]), errors_of(serial[[2]]), 0.1)
  }
})

test_that("emmeans gives the fit's own errors, also after absorb", {
  for (fit in list(fit_of("y"), fit_of("y", absorb = ~id))) {
    contrast <- function(...) summary(emmeans::contrast(emmeans::emmeans(fit, ~region, ...), "trt.vs.ctrl"))$SE
    expect_within(contrast(), errors_of(vcov(fit))[5:6], 1e-6)
    clustered <- errors_of(vcov(fit, cluster = ~id))[5:6]
    expect_within(contrast(vcov. = vcov(fit, cluster = ~id)), clustered, 1e-6)
    expect_within(contrast(vcov. = sandwich::vcovCL, cluster = ~id), clustered, 1e-6)
    expect_within(contrast(vcov. = sandwich::vcovHC, type = "response"), errors_of(vcov(fit, "HC3"))[5:6], 1e-6)
    expect_error(contrast(vcov. = diag(6)), "link's error")
    at <- list(age = 40, income = 2e4, visits = 0, smoker = 1, region = "west")
    trend <- summary(emmeans::emtrends(fit, ~region, "age", at = at))
    expect_within(trend[c("age.trend", "SE")], average_effects(fit, "age", at = at, debias = FALSE)[c("estimate", "se")], 0.02)
  }
  means <- summary(emmeans::emmeans(fit, ~region, at = at))
  expect_equal(means$emmean, mean(predict(fit, data.frame(at, id = people$id[!is.na(people$income)]))))
})

test_that("mice pools the fit and its slopes, and a link with no trend keeps its sign", {
  set.seed(4)
  d <- data.frame(a = rnorm(400), b = rnorm(400), c = rnorm(400))
  d$bowl <- (d$a - d$b)^2 / 2 + rnorm(400, sd = 0.3)
  d$y <- d$a - 0.5 * d$b + rnorm(400)
  d$c[1:80] <- d$b[81:100] <- NA
  imputed <- mice::mice(d, m = 5, printFlag = FALSE, seed = 1)
  pooled <- function(fits) summary(mice::pool(fits))
  bowl <- expect_no_warning(pooled(with(imputed, siagg(bowl ~ a + b + c))))
  expect_equal(bowl$estimate, c(1, -1, 0) / sqrt(2), tolerance = 0.1)
  either <- lapply(c(1, -1), function(way) siagg(bowl ~ a + b, na.omit(d), signs = c(a = way)))
  expect_equal(pooled(mice::as.mira(either))$estimate, unname(coef(either[[1]])), tolerance = 0.01)
  fits <- with(imputed, as_slopes(siagg(y ~ a + b + c)))
  theirs <- pooled(with(imputed, lm(y ~ a + b + c)))[-1, ]
  expect_lt(max(abs(pooled(fits)$estimate - theirs$estimate) / theirs$std.error), 0.3)
  expect_within(pooled(fits)$std.error, theirs$std.error, 0.15)
  expect_within(marginaleffects::avg_slopes(fits)$std.error, theirs$std.error, 0.15)
})
