test_that("a table of effects tidies to its own numbers, also in part", {
  effects <- average_effects(siagg(hits / n ~ a + b | g, survey, weights = n, family = binomial), level = 0.9)
  tidied <- tidy(effects, conf.int = TRUE, conf.level = 0.9)
  expect_equal(tidied$term, names(coef(lm(y ~ a + b + g, survey)))[-1])
  own <- effects[c("estimate", "se", "pvalue", "lower", "upper")]
  expect_equal(tidied[-c(1, 4)], own, ignore_attr = TRUE)
  expect_equal(sqrt(diag(vcov(effects))), effects$se, ignore_attr = TRUE)
  expect_equal(vcov(effects[c(4, 1), ]), vcov(effects)[c(4, 1), c(4, 1)])
  expect_equal(tidy(subset(effects, variable == "g"))$term, c("gsouth", "gwest"))
  expect_equal(confint(effects, level = 0.9), as.matrix(own[4:5]), ignore_attr = TRUE)
  effects$estimate <- 100 * effects$estimate
  expect_error(tidy(effects), "was changed", class = "siagg_unsupported_error")
})

test_that("effects are named as lm() names them, and alike in any imputation", {
  terms_of <- function(...) tidy(suppressWarnings(average_effects(...)))$term
  expect_equal(terms_of(siagg(y ~ a + b | factor(n), survey)), names(coef(lm(y ~ a + b + factor(n), survey)))[-1])
  fit <- siagg(y ~ a + b, survey)
  expect_equal(terms_of(fit, "a", at = "mean"), "a | at the means")
  expect_equal(terms_of(fit, "a", by = "w"), paste("a | w band", 1:4, "of 4"))
  expect_equal(terms_of(fit, "a", by = "g", differences = TRUE)[1], "a | g = south, less the first group")
})

test_that("a ratio is tested against 1, and its limits are even on the log scale", {
  skip_if_not_installed("lmtest")
  fit <- siagg(hits ~ a + b + w, survey, family = poisson)
  ratio <- average_difference(fit, survey, transform(survey, w = w + 1), kind = "ratio")
  expect_equal(unname(lmtest::coeftest(ratio)[, 4]), ratio$pvalue)
  expect_equal(mean(log(confint(ratio))), log(ratio$estimate))
})

test_that("the concordance of counted rows has the variance of the repeated ones", {
  skip_if_not_installed("survival")
  each <- survey[rep(1:200, survey$n), ]
  each$hit <- +(sequence(survey$n) <= each$hits)
  fit <- siagg(cbind(hits, n - hits) ~ a + b, survey, family = binomial)
  expected <- survival::concordance(each$hit ~ rep(fit$linear.predictors, survey$n))
  parts <- c("concordance", "var", "n")
  expect_equal(survival::concordance(fit)[parts], expected[parts], ignore_attr = TRUE)
})

test_that("shares have limits", {
  found <- shares(siagg(y ~ a + b + w | g, survey, signs = 1), interval = TRUE)
  truth <- c(0.8 * sd(survey$a), 0.6 * sd(survey$b), 0) / (0.8 * sd(survey$a) + 0.6 * sd(survey$b))
  expect_true(all(found$lower <= truth & truth <= found$upper & found$upper - found$lower < 0.15))
  expect_equal(rownames(found), c("a", "b", "w"))
})

test_that("a binary fit has survival's concordance, and a calibration plot", {
  skip_if_not_installed("survival")
  fit <- siagg(I(y > 0) ~ a + b | g, survey, family = binomial)
  expected <- survival::concordance(I(+(survey$y > 0)) ~ fit$linear.predictors)
  parts <- c("concordance", "var")
  expect_equal(survival::concordance(fit)[parts], expected[parts], ignore_attr = TRUE)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(fit, "calibration"), fit)
})

test_that("hazards by term and their residuals are cox.zph's where the link is straight", {
  skip_if_not_installed("survival")
  set.seed(3)
  d <- transform(survey[rep(1:200, 4), ], a = rnorm(800), b = rnorm(800), site = gl(2, 1, 800))
  d$time <- rweibull(800, ifelse(d$g == "west", 2, 1), exp(0.4 * d$a - 0.3 * d$b))
  strata <- survival::strata
  fit <- siagg(survival::Surv(time, time < 3) ~ a + b + strata(site) | g, d)
  line <- survival::coxph(survival::Surv(time, time < 3) ~ a + b + g + strata(site), d)
  theirs <- survival::cox.zph(line)$table[1:3, ]
  found <- test_proportional_hazards(fit)$terms
  expect_equal(found$df, unname(theirs[, "df"]))
  expect_lt(max(abs(sqrt(found$statistic) - sqrt(theirs[, "chisq"]))), 0.4)
  expect_equal(residuals(fit, "scaledsch"), residuals(line, "scaledsch"), tolerance = 0.05, ignore_attr = TRUE)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(fit, "schoenfeld", terms = "g"), fit)
})

test_that("a build from a clone without symbolic links says so", {
  stubs <- tempfile()
  dir.create(stubs)
  for (name in c("siagg", "setup.py")) cat(paste0("../../../", name), file = file.path(stubs, name))
  folder <- tempfile()
  expect_error(copy_of_source(folder, stubs), "symbolic links.*source =", class = "siagg_error")
  expect_false(dir.exists(folder))
})
