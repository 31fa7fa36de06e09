# Each tool's documented arguments, beside glm(). The link is straight, so the answers must be near glm()'s.
library(marginaleffects, warn.conflicts = FALSE)
library(emmeans)
options(marginaleffects_safe = FALSE)

rows <- local({
  set.seed(2)
  n <- 800
  d <- data.frame(age = rnorm(n, 50, 10), bmi = rnorm(n, 27, 4), arm = gl(2, 1, n, labels = c("a", "b")))
  d <- transform(d, site = factor(sample(3, n, TRUE, c(0.6, 0.3, 0.1))), id = rep(1:40, each = 20))
  eta <- 0.05 * (d$age - 50) + 0.08 * (d$bmi - 27) + 0.5 * (d$arm == "b") + 0.7 * (d$site == 3)
  transform(d, w = ceiling(exp((age - 50) / 20 + (site == 3))), y = eta + rnorm(n), ill = rbinom(n, 1, plogis(eta)))
})
pair <- list(
  siagg(ill ~ age + bmi | arm + site, rows, family = binomial), glm(ill ~ age + bmi + arm + site, binomial, rows)
)

test_that("the fit is mostly the straight line, as the comparisons presume", {
  expect_gt(with(pair[[1]]$aggregation, sum(weight[direction == 2])), 0.5)
})

# Each gives three columns: estimates, and their lower and upper limits.
margins <- function(x) as.data.frame(x)[c("estimate", "conf.low", "conf.high")]
means <- function(x) (found <- as.data.frame(confint(x)))[match("SE", names(found)) + c(-1, 2, 3)]
spreads <- function(covariance) outer(errors_of(covariance)[c("age", "bmi", "armb")], c(0, -1, 1))
tabled <- function(x) as.data.frame(x)[match(c("age", "armb"), x$Parameter), c("Coefficient", "CI_low", "CI_high")]
drawn <- function(x) as.data.frame(x)[c("predicted", "conf.low", "conf.high")]
sloped <- function(m) if (inherits(m, "siagg")) as_slopes(m) else m

# A prediction's interval allows for a bend, and so may be the wider.
expect_alike <- function(call, models = pair, widest = 1.45) {
  found <- lapply(models, function(m) as.matrix(suppressMessages(eval(call))))
  widths <- lapply(found, function(x) x[, 3] - x[, 2])
  expect_lt(max(abs(found[[1]][, 1] - found[[2]][, 1]) / widths[[2]]), 0.2, label = deparse1(call))
  expect_gt(min(widths[[1]] / widths[[2]]), 0.85, label = deparse1(call))
  expect_lt(max(widths[[1]] / widths[[2]]), widest, label = deparse1(call))
}

test_that("the arguments of marginaleffects, emmeans and ggeffects do what they do for glm", {
  calls <- alist(
    margins(predictions(m, rows[4:6, ], conf_level = 0.8)), margins(predictions(m, rows[4:6, ], df = 5)),
    margins(predictions(m, "mean", transform = qlogis)), margins(predictions(m, rows[4:5, ], hypothesis = "b1 = b2")),
    margins(avg_predictions(m, by = "site", wts = "w")), margins(avg_predictions(m, by = "arm", byfun = sum)),
    margins(avg_comparisons(m, variables = "arm", comparison = "lnratioavg", transform = exp)),
    margins(avg_comparisons(m, variables = list(age = "iqr", site = "pairwise"))),
    margins(avg_comparisons(m, variables = c("arm", "age"), cross = TRUE)),
    margins(avg_slopes(m, variables = "age", slope = "eydx", vcov = "HC1")),
    margins(avg_slopes(m, variables = "age", vcov = function(x) sandwich::vcovCL(x, rows$id %/% 2))),
    margins(hypotheses(sloped(m), "age / armb = 0")),
    means(emmeans(m, "arm", weights = "cells")), means(emmeans(m, "arm", regrid = "response", df = 5)),
    means(emmeans(m, "arm", cov.reduce = age ~ arm, offset = 1)), means(pairs(emmeans(m, "site"))),
    means(emtrends(m, "arm", "age", regrid = "response")), means(pairs(emmeans(m, "arm", counterfactuals = "arm"))),
    drawn(ggeffects::predict_response(m, "arm", margin = "empirical", weights = "w")),
    drawn(ggeffects::predict_response(m, "arm", vcov = "CL", vcov_args = list(cluster = rows$id)))
  )
  for (call in calls) expect_alike(call)
})

test_that("the arguments of sandwich and parameters do what they do for glm", {
  calls <- alist(
    spreads(sandwich::vcovCL(sloped(m), rows$id, type = "HC1", cadjust = FALSE)),
    spreads(sandwich::vcovCL(sloped(m), type = "HC3")), spreads(sandwich::vcovPL(sloped(m), rows$id)),
    spreads(sandwich::kernHAC(sloped(m))), spreads(sandwich::sandwich(sloped(m), adjust = TRUE)),
    tabled(parameters::model_parameters(m, ci = 0.8, vcov = "kernHAC")),
    tabled(parameters::model_parameters(m, vcov = "PL", vcov_args = list(cluster = rows$id))),
    tabled(withr::with_seed(1, parameters::simulate_parameters(m)))
  )
  for (call in calls) expect_alike(call, widest = 1.2)
})

test_that("what cannot be right is refused", {
  m <- pair[[1]]
  calls <- alist(
    emmeans(m, "arm", nuisance = "site"), emmeans(m, "arm", non.nuisance = "arm"), sandwich::vcovJK(m),
    sandwich::vcovBS(m), sandwich::vcovPC(m, rows$id), sandwich::meatHC(m), sandwich::vcovCL(m, ~id, type = "HC3"),
    parameters::model_parameters(m, vcov = "jackknife"), parameters::model_parameters(m, dof = 5),
    parameters::bootstrap_parameters(m), parameters::model_parameters(average_effects(m), vcov = "HC1"),
    predict(set_coef(m, coef(m) + 0.1)), average_effects(set_coef(m, coef(m)))
  )
  for (call in calls) expect_error(eval(call), class = "siagg_error", label = deparse1(call))
  expect_error(siagg:::read_frame(emptyenv(), "nuisance", "emmeans"), "no longer has")
})

test_that("probabilities have limits in range, and a function of the slopes has its error", {
  found <- predictions(pair[[1]], transform(rows[1:3, ], age = c(-60, 50, 160)))
  expect_true(all(found$conf.low > 0 & found$conf.high < 1 & found$std.error > 0))
  ratio <- function(x) {
    top <- if (inherits(x, "siagg")) siagg::slopes(x) else coef(x)
    data.frame(term = "ratio", estimate = top[["age"]] / coef(x)[["armb"]])
  }
  expect_alike(bquote(margins(hypotheses(m, .(ratio)))), widest = 1.2)
})

test_that("every kind of weight reaches every tool", {
  design <- survey::svydesign(~1, weights = ~w, data = rows)
  line <- lm(y ~ age + bmi + arm + site, rows, weights = w)
  fits <- list(
    siagg(y ~ age + bmi | arm + site, rows, freq_weights = w), siagg(y ~ age + bmi | arm + site, design = design),
    siagg(y ~ age + bmi | arm + site, rows, weights = sqrt(w), freq_weights = sqrt(w))
  )
  for (fit in fits) {
    expect_equal(as.vector(insight::get_weights(fit)), rows$w)
    expect_equal(avg_predictions(fit, wts = TRUE, vcov = FALSE)$estimate, weighted.mean(fitted(fit), rows$w))
    expect_equal(ref_grid(fit)@grid$.wgt., ref_grid(line)@grid$.wgt.)
  }
})

test_that("nothing is kept between calls", {
  fit <- siagg(y ~ age + bmi, transform(rows, y = y * (age - 50)^2 / 100 + age / 5))
  robust <- parameters::model_parameters(fit)$SE
  try(modelsummary::modelsummary(fit, vcov = "classical", standardize = "refit", output = "data.frame"), silent = TRUE)
  expect_equal(parameters::model_parameters(fit)$SE, robust)
  table <- modelsummary::modelsummary(fit, vcov = list(Plain = "iid"), gof_map = NA, output = "data.frame", fmt = 9)
  expect_within(as.numeric(gsub("[()]", "", table[c(2, 4), 4])), errors_of(vcov(as_slopes(fit), "classical")), 1e-5)
  expect_equal(ls(siagg:::session), "bridge")
})

test_that("effects stand beside lm in a table, and are pooled on the design's degrees of freedom", {
  line <- lm(y ~ age + bmi + arm + site, rows)
  effects <- average_effects(siagg(y ~ age + bmi | arm + site, rows))
  for (route in c("easystats", "broom")) {
    withr::local_options(modelsummary_get = route)
    table <- modelsummary::modelsummary(list(line, effects), output = "data.frame", fmt = 6)
    both <- table[table$statistic == "estimate" & table$term != "(Intercept)", 4:5]
    expect_equal(as.numeric(both[[2]]), effects$estimate, tolerance = 1e-4)
    expect_lt(max(abs(as.numeric(both[[1]]) - effects$estimate) / effects$se), 1)
  }
  imputed <- mice::mice(transform(rows, bmi = replace(bmi, 1:80, NA)), m = 3, maxit = 2, printFlag = FALSE, seed = 1)
  designs <- lapply(mice::complete(imputed, "all"), function(d) survey::svydesign(~id, strata = ~ I(id %% 20), weights = ~w, data = d))
  fits <- lapply(designs, function(design) siagg(ill ~ age + bmi | arm, design = design, family = binomial))
  pooled <- function(each, ...) summary(mice::pool(each), ...)
  theirs <- pooled(lapply(designs, survey::svyglm, formula = ill ~ age + bmi + arm, family = quasibinomial))[-1, ]
  expect_within(pooled(fits, exponentiate = TRUE)$estimate, exp(theirs$estimate), 0.03)
  expect_equal(mice::pool(fits)$pooled$dfcom, rep(20, 3))
  ratios <- lapply(fits, effect_curve, c("age", "bmi"), 0.75, reference = 0.25, kind = "ratio")
  expect_equal(pooled(ratios, exponentiate = TRUE)$estimate, exp(mean(log(sapply(ratios, `[[`, "estimate")))))
  expect_equal(mice::pool(lapply(fits, average_effects))$pooled$dfcom, rep(20, 3))
})
