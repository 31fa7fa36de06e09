straight <- local({
  set.seed(1)
  d <- data.frame(age = rnorm(2000, 50, 10), bmi = rnorm(2000, 27, 4), id = rep(1:100, each = 20))
  d$ill <- rbinom(2000, 1, plogis(0.05 * (d$age - 50) + 0.08 * (d$bmi - 27)))
  d$y <- 0.05 * d$age + 0.08 * d$bmi + rnorm(2000) * d$age / 50
  d
})
logit <- list(siagg(ill ~ age + bmi, straight, family = binomial), glm(ill ~ age + bmi, binomial, straight))
line <- list(siagg(y ~ age | bmi, straight), lm(y ~ age + bmi, straight))

table_of <- function(...) modelsummary::modelsummary(..., output = "data.frame", fmt = 8)
cells <- function(table, term, statistic = "estimate") {
  as.numeric(gsub("[()]", "", table[table$term == term & table$statistic == statistic, -(1:3)]))
}

test_that("modelsummary shows slopes and their ratios, by either of its routes", {
  for (route in c("easystats", "broom")) {
    withr::local_options(modelsummary_get = route)
    for (part in c("estimate", "std.error")) {
      found <- cells(table_of(logit, exponentiate = TRUE), "bmi", part)
      expect_within(found[1], found[2], if (part == "estimate") 0.005 else 0.1)
    }
    expect_within(cells(table_of(line), "age")[1], siagg::slopes(line[[1]])[["age"]], 1e-5)
  }
})

test_that("modelsummary's errors are those of their labels", {
  fit <- fit_of("y")
  own <- function(...) errors_of(vcov(as_slopes(siagg:::with_covariance(fit, ...))))[["age"]]
  table <- table_of(fit, vcov = list("iid", NULL, "classical", "HC1", "robust", ~id, vcov(fit, "HC0"), sandwich::vcovHC))
  expected <- c(
    own("classical", NULL), own(NULL, NULL), own("classical", NULL), own("HC1", NULL), own("HC3", NULL),
    own(NULL, ~id), own("HC0", NULL), own("HC3", NULL)
  )
  expect_within(cells(table, "age", "std.error"), expected, 1e-5)
  labels <- unlist(table[table$term == "Std.Errors", -(1:3)], use.names = FALSE)
  expect_equal(labels[c(1:4, 6)], c("IID", "HC", "Classical", "HC1", "by: id"))
  expect_within(cells(table_of(fit, vcov = 4 * vcov(fit)), "age", "std.error"), 2 * own(NULL, NULL), 1e-5)
  found <- cells(table_of(line, vcov = "classical"), "bmi", "std.error")
  expect_within(found[1], found[2], 0.1)
  expect_error(table_of(fit, vcov = "bootstrap"), "bootstrap_index")
})

test_that("texreg shows slopes, and calls no pseudo R-squared an R-squared", {
  found <- lapply(logit, texreg::extract)
  expect_within(found[[1]]@coef, found[[2]]@coef[-1], 0.05)
  expect_within(found[[1]]@se, found[[2]]@se[-1], 0.1)
  expect_match(texreg::screenreg(logit), "Pseudo R")
  expect_no_match(texreg::screenreg(line), "Pseudo")
})

test_that("parameters and performance agree with the linear models'", {
  found <- lapply(logit, parameters::model_parameters, exponentiate = TRUE, ci = 0.9, keep = "bmi")
  columns <- c("Coefficient", "CI_low", "CI_high")
  expect_within(found[[1]][columns], found[[2]][columns], 0.005)
  expect_output(print(found[[1]]), "Odds Ratio.*90% CI")
  expect_output(print(parameters::model_parameters(fit_of("survival::Surv(time, died)"), exponentiate = TRUE)), "Hazard")
  clustered <- parameters::model_parameters(line[[1]], vcov = "CL", vcov_args = list(cluster = ~id))
  expect_equal(clustered$p, tidy(line[[1]], cluster = ~id)$p.value)
  expect_error(parameters::model_parameters(line[[1]], standardize = "refit"), "standardize")
  expect_equal(parameters::model_parameters(update(line[[1]], method = "regularized"))$Parameter, c("age", "bmi"))
  found <- lapply(line, performance::model_performance)
  expect_within(found[[1]][c("AIC", "R2", "RMSE", "Sigma")], found[[2]][c("AIC", "R2", "RMSE", "Sigma")], 0.01)
  logs <- list(siagg(log(age) ~ y + bmi, straight), lm(log(age) ~ y + bmi, straight))
  found <- lapply(logs, performance::model_performance)
  expect_equal(found[[1]]$AIC - found[[2]]$AIC, AIC(logs[[1]]) - AIC(logs[[2]]))
  expect_named(performance::model_performance(logit[[1]]), c("AIC", "BIC", "R2_pseudo", "RMSE"))
})

test_that("insight reads the model", {
  fit <- fit_of("y", absorb = ~id)
  expect_equal(insight::find_predictors(fit)$conditional, c("age", "income", "visits", "smoker", "region"))
  expect_equal(insight::find_response(fit), "y")
  expect_equal(insight::get_data(fit)$income, as.vector(na.omit(people$income)))
  expect_equal(insight::n_obs(fit), 598)
  expect_equal(insight::get_varcov(fit, vcov = "HC1"), vcov(fit, "HC1"))
  expect_true(insight::model_info(logit[[1]])$is_logit)
})

test_that("ggeffects has predict()'s limits", {
  for (fit in list(fit_of("y"), fit_of("cost", family = "gamma"), fit_of("y", absorb = ~id))) {
    found <- ggeffects::predict_response(fit, "age [30,60]", ci_level = 0.9, condition = c(income = 2e4))
    rows <- data.frame(utils::modifyList(attr(found, "constant.values"), list(age = c(30, 60), income = 2e4)))
    expected <- predict(fit, rows, interval = "confidence", level = 0.9)
    expect_within(as.list(found)[c("predicted", "conf.low", "conf.high")], as.data.frame(expected), 1e-6)
    for (margin in c("marginalmeans", "empirical")) {
      found <- ggeffects::predict_response(fit, "region", margin = margin)
      expect_true(all(found$conf.low < found$predicted))
    }
  }
  widths <- sapply(list(NULL, "HC0", vcov(fit, cluster = ~id)), function(vcov) {
    with(ggeffects::predict_response(fit, "age [40]", vcov = vcov), conf.high - conf.low)
  })
  expect_equal(anyDuplicated(widths), 0)
})

test_that("a matrix is read on the scale that it was made on", {
  fit <- fit_of("cost")
  serial <- function(x) sandwich::NeweyWest(x, 2, prewhite = FALSE)
  errors <- sapply(list(fit, as_slopes(fit)), function(x) parameters::model_parameters(fit, vcov = serial(x))$SE)
  expect_within(errors, rep(errors_of(serial(as_slopes(fit))), 2), 1e-6)
  clustered <- list(cluster = people$id, type = "HC1")
  expect_equal(parameters::model_parameters(fit, vcov = "CL", vcov_args = clustered)$df_error, rep(59, 6))
  expect_error(sandwich::vcovOPG(fit), "likelihood")
  expect_error(table_of(fit, standardize = "basic"), "could not extract")
})

test_that("a logged response is undone and measured as for lm", {
  fits <- list(siagg(log(y + 5) ~ age + bmi, straight), lm(log(y + 5) ~ age + bmi, straight))
  found <- suppressMessages(lapply(fits, ggeffects::predict_response, "age [40,60]"))
  expect_within(found[[1]]$predicted, found[[2]]$predicted, 0.02)
  expect_within(performance::r2(fits[[1]])$R2, summary(fits[[2]])$r.squared, 0.05)
  expect_output(print(performance::r2(fits[[1]])), "R2")
})
