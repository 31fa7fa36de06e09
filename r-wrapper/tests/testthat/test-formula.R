skip_if_not(siagg_available())

test_that("the model matrix is lm's, and so is that of new rows", {
  formula <- y ~ scale(a) + poly(b, 2) + g + a:w
  fit <- siagg(formula, survey)
  columns <- model.matrix(lm(formula, survey))[, -1]
  expect_named(coef(fit), colnames(columns))
  expect_equal(fit$index_values, drop(columns %*% fit$index))
  expect_equal(predict(fit, survey[7, ]), fitted(fit)[7])
  expect_equal(unname(fitted(fit)), link_values(fit, fit$index_values))
  expect_equal(coef(siagg(update(formula, . ~ . - 1), survey)), coef(fit))
})

test_that("contrasts are kept for prediction", {
  old <- options(contrasts = c("contr.sum", "contr.poly"))
  fit <- siagg(y ~ a + b | g, survey)
  options(old)
  expect_named(coef(fit), c("a", "b", "g1", "g2"))
  expect_equal(predict(fit, survey), fitted(fit))
})

test_that("a dot, subset and update work", {
  fit <- siagg(y ~ . | g, survey[c("y", "a", "b", "g", "n")], weights = n, subset = a > -1)
  expect_equal(coef(fit), coef(siagg(y ~ a + b | g, survey[survey$a > -1, ], weights = n)))
  expect_equal(weights(fit), survey$n[survey$a > -1])
  expect_equal(deparse(formula(update(fit, . ~ . - b + w, data = survey))), "y ~ a + w | g")
  expect_equal(deparse(formula(update(fit, ~ . | . + w, data = survey))), "y ~ a + b | g + w")
  expect_equal(deparse(formula(update(fit, . ~ . | . - g))), "y ~ a + b")
  expect_equal(nobs(update(fit, subset = NULL)), 200)
})

test_that("missing values follow na.action", {
  formula <- Ozone ~ Temp + Wind
  for (action in list(na.omit, "na.exclude")) {
    fit <- siagg(formula, airquality, na.action = action)
    peer <- lm(formula, airquality, na.action = action)
    for (method in list(residuals, fitted, predict)) expect_equal(is.na(method(fit)), is.na(method(peer)))
    expect_equal(nobs(fit), nobs(peer))
    expect_equal(is.na(augment(fit, airquality)$.resid), is.na(airquality$Ozone))
  }
  expect_error(siagg(formula, airquality, na.action = na.fail), "missing")
  expect_error(siagg(formula, airquality, na.action = na.pass), "'Ozone'.*na.omit")
})

test_that("binomial responses and offsets can be written as for glm", {
  counts <- siagg(cbind(hits, n - hits) ~ a + b, survey, family = binomial)
  expect_equal(coef(counts), coef(siagg(hits / n ~ a + b, survey, weights = n, family = "binomial")))
  expect_equal(c(logLik(counts)), sum(dbinom(survey$hits, survey$n, fitted(counts), log = TRUE)))
  expect_equal(plogis(predict(counts, survey, type = "link")), fitted(counts))
  binary <- siagg(hits > 1 ~ a + b, survey, family = binomial)
  expect_equal(fitted(siagg(factor(hits > 1) ~ a + b, survey, family = binomial)), fitted(binary))
  inside <- siagg(hits ~ a + b + offset(log(n)), survey, family = poisson)
  outside <- siagg(hits ~ a + b, survey, offset = log(n), family = poisson)
  expect_equal(predict(outside, transform(survey, n = 2 * n)), 2 * fitted(inside))
})

test_that("variables can come from the formula's environment", {
  x <- cbind(survey$a, survey$b)
  response <- survey$y
  expect_equal(unname(coef(siagg(response ~ x))), unname(coef(siagg(y ~ a + b, survey))))
})
