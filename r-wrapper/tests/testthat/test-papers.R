test_that("a table of effects tidies to its own numbers, also in part", {
  effects <- average_effects(siagg(hits / n ~ a + b | g, survey, weights = n, family = binomial), level = 0.9)
  tidied <- tidy(effects, conf.int = TRUE, conf.level = 0.9)
  expect_equal(tidied$term, names(coef(lm(y ~ a + b + g, survey)))[-1])
  own <- effects[c("estimate", "se", "pvalue", "lower", "upper")]
  expect_equal(tidied[-c(1, 4)], own, ignore_attr = TRUE)
  expect_equal(sqrt(diag(vcov(effects))), effects$se, ignore_attr = TRUE)
  expect_equal(vcov(effects[c(4, 1), ]), vcov(effects)[c(4, 1), c(4, 1)])
  effects$estimate <- 100 * effects$estimate
  expect_error(tidy(effects), "was changed", class = "siagg_unsupported_error")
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
  expect_equal(survival::concordance(fit)[c("concordance", "var")], expected[c("concordance", "var")], ignore_attr = TRUE)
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
