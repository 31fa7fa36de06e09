library(marginaleffects, warn.conflicts = FALSE)
options(marginaleffects_safe = FALSE)

# Effects on the log hazard and the log odds of matched sets are marginaleffects' of the linear predictor.
type_of <- function(own) if (is.null(own$scale)) "response" else "link"

expect_own_effects <- function(fit, theirs = avg_slopes(fit, type = type_of(own)),
                               own = average_effects(fit, debias = FALSE)) {
  own <- own[setdiff(order(own$variable), which(own$variable == "w")), ] # an offset has no effect there, as for glm
  label <- deparse1(fit$call)
  expect_equal(theirs$term, own$variable)
  expect_lt(max(abs(theirs$estimate - own$estimate) / own$se), 0.01, label = label)
  expect_within(theirs$std.error, own$se, 0.1, label)
}

expect_own_predictions <- function(fit, rows, theirs = predictions(fit, rows)) {
  own <- predict(fit, rows, se.fit = TRUE)
  expect_equal(theirs$estimate, unname(own$fit))
  expect_within(theirs$std.error, own$se.fit, 0.03, deparse1(fit$call))
}

far <- transform(people[1:4, ], age = c(-20, 40, 90, 200))

test_that("every kind of fit has its own effects and predictions, also past the data", {
  fits <- list(
    fit_of("y"), fit_of("ill", family = binomial), fit_of("ill", family = binomial("probit")),
    fit_of("count", family = poisson, offset = log(w)), fit_of("count", family = "negative_binomial"),
    fit_of("cost", family = "gamma"), fit_of("claim", family = "tweedie"), fit_of("y", quantile = 0.75),
    fit_of("survival::Surv(time, died)"), fit_of("y", absorb = ~ id + year), fit_of("y", monotone = TRUE),
    fit_of("count", family = poisson, absorb = ~id), as_slopes(fit_of("y", cov_type = "cluster", groups = id)),
    siagg(y ~ index(age, log(income)) + index(visits, smoker) | region, people)
  )
  for (fit in fits) {
    expect_own_effects(fit)
    expect_own_predictions(fit, far)
    later <- transform(far, age = age + 5)
    own <- average_difference(fit, far, later, debias = FALSE)
    theirs <- avg_comparisons(fit, variables = list(age = 5), newdata = far, type = type_of(own))
    expect_within(c(theirs$estimate, theirs$std.error), c(own$estimate, own$se), 0.01)
  }
})

test_that("an augmented fit has its own predictions, and the errors of the corrected effects", {
  bent <- transform(people, y = y + abs(age - 50) / 10)
  fit <- augmented(siagg(y ~ age + log(income) | smoker, bent))
  expect_own_predictions(fit, bent[1:4, ])
  theirs <- avg_slopes(fit)
  own <- average_effects(fit)
  own <- own[order(own$variable), ]
  rows <- bent[names(fitted(fit)), ]
  older <- mean(predict(fit, transform(rows, age = age + 1e-3)) - fitted(fit)) / 1e-3
  expect_equal(theirs$estimate[1], older, tolerance = 1e-3)
  expect_within(theirs$std.error, own$se, 0.2)
})

test_that("real tables have their own effects", {
  expect_own_effects(siagg(Ozone ~ Temp + Wind + log(Solar.R), airquality, family = "gamma"))
  expect_own_effects(siagg(mpg ~ wt + hp + factor(cyl) | am, mtcars))
  expect_own_effects(siagg(stations ~ mag + depth, quakes, family = poisson))
  expect_own_effects(siagg(len ~ dose + supp, ToothGrowth))
  expect_own_effects(siagg(weight ~ Time | Diet, ChickWeight))
  expect_own_effects(siagg(case ~ spontaneous + induced + survival::strata(stratum), infert, family = binomial))
})

test_that("one more dollar has the error of the slope in dollars", {
  for (fit in list(fit_of("y"), fit_of("cost", family = "gamma"), fit_of("count", family = poisson, absorb = ~id))) {
    expect_within(avg_comparisons(fit, variables = "income")$std.error, average_effects(fit, "income", debias = FALSE)$se, 0.25)
  }
})

test_that("weights, groups and elasticities are honoured", {
  fit <- fit_of("cost", family = "gamma", prob_weights = w)
  expect_own_effects(fit, avg_slopes(fit, wts = "w"))
  expect_own_effects(fit, avg_slopes(fit, wts = TRUE))
  fit <- fit_of("cost", family = "gamma")
  theirs <- avg_slopes(fit, variables = "age", by = "region", slope = "eyex")
  own <- average_effects(fit, "age", by = "region", kind = "elasticity", debias = FALSE)
  expect_within(c(theirs$estimate, theirs$std.error), c(own$estimate, own$se), 0.05)
})

test_that("another covariance is honoured in each of its forms, or refused", {
  fit <- fit_of("y")
  clustered <- fit
  clustered$state <- siagg:::with_covariance(fit, NULL, ~id)$state
  forms <- list(~id, vcov(fit, cluster = ~id), sandwich::vcovCL(fit, ~id), function(x) vcov(x, cluster = people$id))
  for (form in forms) expect_own_predictions(clustered, far, predictions(fit, far, vcov = form))
  expect_own_effects(fit, avg_slopes(fit, vcov = ~id), average_effects(clustered, debias = FALSE))
  expect_own_effects(fit, avg_slopes(fit, vcov = "HC0"), average_effects(update(fit, cov_type = "HC0"), debias = FALSE))
  expect_null(avg_slopes(fit, vcov = FALSE)$std.error)
  expect_error(avg_slopes(fit, vcov = 2 * vcov(fit)), "link's error")
  expect_error(avg_slopes(fit, vcov = "HC4"), "link's error")
})

test_that("hypotheses are on the coefficients, or on other results", {
  fit <- fit_of("y")
  expect_equal(hypotheses(fit)$std.error, unname(errors_of(vcov(fit))), tolerance = 1e-4)
  expect_equal(hypotheses(as_slopes(fit), "age = 0")$estimate, siagg::slopes(fit)[["age"]], ignore_attr = TRUE)
  expect_equal(hypotheses(fit, vcov = ~id)$std.error, unname(errors_of(vcov(fit, cluster = ~id))), tolerance = 1e-4)
  expect_equal(hypotheses(fit, joint = "region")$statistic, wald_test(fit, diag(6)[5:6, ])$statistic[[1]])
  between <- hypotheses(avg_slopes(fit, variables = "age", by = "smoker"), "b2 - b1 = 0")
  expect_within(between$std.error, average_effects(fit, "age", by = "smoker", differences = TRUE, debias = FALSE)$se, 0.1)
})

test_that("absorbed levels, few or many, have the errors of lm's dummies and cannot be compared", {
  for (size in c(30, 3)) {
    set.seed(size)
    d <- data.frame(a = rnorm(600), b = rnorm(600), id = rep(seq_len(600 / size), each = size))
    d$y <- d$a - d$b + d$id %% 3 + rnorm(600)
    fit <- siagg(y ~ a + b, d, absorb = ~id, cov_type = "classical")
    line <- lm(y ~ a + b + factor(id), d)
    expect_within(median(predictions(fit)$std.error), median(predictions(line)$std.error), 0.15)
    expect_within(avg_predictions(fit)$std.error, avg_predictions(line)$std.error, 0.25)
    expect_own_predictions(fit, d[1:40, ])
  }
  expect_error(avg_comparisons(fit, variables = "id"), "absorbed")
  expect_error(avg_predictions(fit, variables = list(id = 1:2), hypothesis = ~pairwise), "absorbed")
  expect_error(average_difference(fit, transform(d, id = 1), transform(d, id = 2)), "linear terms")
  expect_gt(avg_predictions(fit, variables = list(a = 0:1), hypothesis = ~pairwise)$statistic, 5)
})

test_that("grids, plots and simulation work, whatever has become of the table", {
  rows <- people
  fit <- siagg(y ~ age + log(income) | region, rows, absorb = ~id)
  rows <- rows[order(rows$y), ]
  expect_own_effects(fit)
  grid <- predictions(fit, newdata = datagrid(age = c(30, 50)))
  expect_own_predictions(fit, as.data.frame(grid), grid)
  pictures <- list(
    plot_predictions(fit, condition = c("age", "region")), plot_slopes(fit, variables = "age", condition = "income"),
    plot_comparisons(fit, variables = "region", by = "smoker")
  )
  for (picture in pictures) expect_true(all(picture$data$conf.low < picture$data$conf.high))
  set.seed(1)
  effect <- avg_slopes(fit, variables = "age")
  expect_within(inferences(effect, method = "simulation", R = 150, conf_type = "wald")$std.error, effect$std.error, 0.2)
})

test_that("fits without errors, and separation, are refused with the reason", {
  fit <- fit_of("y", method = "regularized")
  expect_error(avg_slopes(fit), "bootstrap")
  expect_equal(avg_predictions(fit, vcov = FALSE)$estimate, mean(fitted(fit)))
  rows <- transform(people, rare = seq_along(y) < 4, ill = ill * (seq_along(y) >= 4))
  expect_error(avg_slopes(suppressWarnings(siagg(ill ~ age | rare, rows, family = binomial))), "separation")
})

test_that("siagg's slopes() passes on what is not its own", {
  line <- lm(mpg ~ wt * hp, mtcars)
  expected <- marginaleffects::slopes(line, newdata = datagrid(hp = 100))$estimate
  expect_equal(siagg::slopes(line, newdata = datagrid(hp = 100))$estimate, expected)
  expect_equal(siagg::slopes(model = line, datagrid(hp = 100))$estimate, expected)
  expect_equal(lapply(list(line), siagg::slopes, newdata = datagrid(model = line, hp = 100))[[1]]$estimate, expected)
  fit <- siagg(mpg ~ wt + hp, mtcars)
  expect_named(siagg::slopes(fit), c("wt", "hp"))
  expect_s3_class(siagg::slopes(fit, variables = "wt"), "slopes")
})
