skip_if_not(siagg_available())

d <- local({
  set.seed(7)
  d <- data.frame(age = rnorm(1500, 55, 12), income = 4e4 * rlnorm(1500, 0, 0.4), treated = rbinom(1500, 1, 0.5))
  eta <- (d$age - 55) / 25 - (d$income - 4e4) / 6e4 + 0.3 * d$treated
  transform(d,
    y = eta + rnorm(1500), cost = rgamma(1500, 2, 2 / exp(eta)), visits = rnbinom(1500, 2, mu = 3 * exp(eta)),
    days = ceiling(30 * rexp(1500, exp(eta))), died = runif(1500) < 0.7, firm = 0:1499 %/% 25, year = 0:1499 %% 25,
    p = rlnorm(1500), calls = 2 * rpois(1500, exp(eta))
  )
})
right <- ~ age + income + treated
with_response <- function(response) update(right, paste(response, "~ ."))

expect_like <- function(ours, theirs, covariance = vcov(theirs)) {
  errors <- sqrt(diag(covariance))[names(ours$index)]
  testthat::expect_lt(max(abs(slopes(ours) - coef(theirs)[names(errors)]) / errors), 1)
  ratios <- coef(ours) / sqrt(diag(vcov(ours))) / (coef(theirs)[names(errors)] / errors)
  testthat::expect_lt(max(abs(ratios - 1)), 0.2)
}

test_that("with a straight link the families give glm's slopes", {
  for (family in list(Gamma("log"), quasipoisson(), MASS::negative.binomial(2))) {
    formula <- with_response(switch(family$family, Gamma = "cost", quasipoisson = "calls", "visits"))
    ours <- siagg(formula, d, family = family)
    theirs <- glm(formula, family, d)
    expect_like(ours, theirs, sandwich::vcovHC(theirs))
    expect_equal(predict(remove_data(ours), d[1:3, ]), fitted(ours)[1:3])
    expect_equal(mean(as.matrix(simulate(ours, 20, 1))), mean(fitted(ours)), tolerance = 0.05)
  }
  theta <- MASS::glm.nb(with_response("visits"), d)$theta
  expect_equal(
    siagg(with_response("visits"), d, family = "negative_binomial")$family_params, c(alpha = 1 / theta),
    tolerance = 0.03
  )
  expect_gt(
    cor(
      fitted(siagg(with_response("cost"), d, family = Gamma)),
      fitted(siagg(with_response("cost"), d, family = "gamma"))
    ),
    0.95
  )
  expect_error(siagg(with_response("y"), d, family = "gamma"), "must be positive")
})

test_that("a Surv response gives coxph's slopes, likelihood and curves", {
  formula <- with_response("survival::Surv(days, died)")
  ours <- siagg(formula, d)
  theirs <- survival::coxph(formula, d)
  expect_like(ours, theirs)
  expect_lt(abs(AIC(ours) - AIC(theirs)), 6)
  expected <- summary(survival::survfit(theirs, d[1:4, ]), times = c(10, 40))$surv
  expect_equal(survival(ours, d[1:4, ], c(10, 40)), t(expected), tolerance = 0.05, ignore_attr = TRUE)
  expect_gt(cor(residuals(ours), residuals(theirs)), 0.99)
  expect_equal(coef(siagg(with_response("days"), d, family = "cox", status = died)), coef(ours))
  expect_output(print(summary(ours)), "hazard ratios")
})

test_that("quantiles hold, and are plotted together", {
  fits <- lapply(c(0.1, 0.9), function(q) siagg(with_response("y"), d, quantile = q))
  expect_equal(vapply(fits, function(fit) mean(residuals(fit) < 0), 0), c(0.1, 0.9), tolerance = 0.03)
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot_quantiles(fits))
  expect_silent(plot(fits[[1]], "diagnostics"))
  expect_error(siagg(with_response("visits"), d, family = poisson, quantile = 0.5), "quantile")
})

test_that("absorbed effects are lm's dummies", {
  panel <- transform(d, y = y + sin(firm) + year / 10, firm = replace(firm, 5, 99))
  ours <- siagg(with_response("y"), panel, absorb = ~ firm + year, cov_type = "cluster", groups = ~firm)
  theirs <- lm(y ~ age + income + treated + factor(firm) + factor(year), panel[-5, ])
  expect_like(ours, theirs, sandwich::vcovCL(theirs, ~firm, type = "HC0"))
  expect_equal(c(nobs(ours), df.residual(ours)), c(1499, df.residual(theirs)), tolerance = 0.002)
  expect_warning(new <- predict(ours, panel[4:6, ]), "not fitted")
  expect_equal(new, c(fitted(theirs)[4], `5` = NA, fitted(theirs)[5]), tolerance = 0.1)
  expect_equal(average_effects(ours, "age")$estimate, coef(theirs)[["age"]], tolerance = 0.05)
  expect_named(ours$fixed_effects$year, as.character(0:24), ignore.order = TRUE)
  expect_equal(dim(bootstrap_index(ours, 2)), c(2, 3))
})

test_that("the covariances are sandwich's and survey's", {
  ours <- siagg(with_response("y"), d)
  theirs <- lm(with_response("y"), d)
  same_t <- function(own, other) {
    expect_equal(coef(ours) / sqrt(diag(own)), (coef(theirs) / sqrt(diag(other)))[-1], tolerance = 0.1)
  }
  same_t(vcov(ours, cluster = ~ firm + year), sandwich::vcovCL(theirs, ~ firm + year))
  same_t(vcov(ours, "HAC", cov_kwds = list(maxlags = 5)), sandwich::NeweyWest(theirs, 5, prewhite = FALSE))
  expect_warning(vcov(ours, cluster = d$year %% 4), class = "siagg_few_clusters_warning")
  expect_like(
    siagg(with_response("y"), d, prob_weights = p),
    survey::svyglm(with_response("y"), survey::svydesign(~1, weights = ~p, data = d))
  )
})
