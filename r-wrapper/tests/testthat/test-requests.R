skip_if_not(siagg_available())

d <- transform(survey, firm = 0:199 %/% 5)
fit <- siagg(y ~ a + b | g, d)

test_that("t values do not depend on other columns' units, and agree with lm's", {
  ours <- summary(siagg(mpg ~ disp + hp + vs, mtcars))$coefficients
  expect_equal(unname(ours[, 3]), unname(
    summary(siagg(mpg ~ scale(disp) + I(hp / 100) + vs, mtcars))$coefficients[, 3]
  ),
    tolerance = 1e-4
  )
  expect_gt(ours["vs", 4], 0.2)
  expect_lt(ours["disp", 4], 0.05)
})

test_that("another covariance is the one that a fit with it has", {
  clustered <- siagg(y ~ a + b | g, d, cov_type = "cluster", groups = firm)
  expect_equal(vcov(clustered, cluster = ~firm), vcov(clustered))
  expect_equal(summary(clustered, cluster = d$firm)$coefficients, summary(clustered)$coefficients)
  expect_equal(
    lmtest::coeftest(fit, cluster = ~firm)[, 4],
    summary(fit, cluster = d$firm)$coefficients[, 4]
  )
  # A fit that knows its clusters allows for them as it smooths, so it stops at a nearby point.
  expect_equal(vcov(fit, cluster = ~firm), vcov(clustered), tolerance = 1e-3)
  expect_equal(vcov(fit, type = "const"), vcov(update(fit, cov_type = "classical")))
  expect_true(all(diag(vcov(fit, type = "HC0")) < diag(vcov(fit, type = "HC3"))))
})

test_that("no request is ignored in silence", {
  for (request in expression(
    tidy(fit, exponentiate = TRUE), summary(fit, dispersion = 2), summary(fit, correlation = TRUE),
    logLik(fit, REML = TRUE), vcov(fit, type = "HC9"), model.frame(fit, data = d[1:9, ]), predict(fit, scale = 2),
    lmtest::coeftest(fit, clutser = ~firm)
  )) {
    expect_error(eval(request), class = "siagg_option_error")
  }
  expect_warning(vcov(fit, clutser = ~firm), "clutser")
  expect_silent(tidy(fit, exponentiate = FALSE))
  events <- siagg(hits > 1 ~ a + b, d, family = binomial)
  expect_equal(plogis(augment(events, type.predict = "link")$.fitted), unname(fitted(events)))
})

test_that("prediction intervals use the rows' weights", {
  weighted <- siagg(y ~ a + b, d, weights = n)
  expect_equal(predict(weighted, interval = "prediction"), predict(weighted, d, interval = "prediction", weights = ~n))
})

test_that("the link rises with an offset, and the tests of the index reach R", {
  claims <- siagg(
    Claims ~ as.numeric(Group) + as.numeric(Age) + offset(log(Holders)), MASS::Insurance, family = poisson
  )
  peer <- glm(formula(claims), poisson, MASS::Insurance)
  expect_equal(slopes(claims), coef(peer)[-1], tolerance = 0.15)
  expect_lt(test_index(claims)$p.value, 0.01)
  expect_equal(sqrt(diag(vcov(bootstrap_index(fit, 40)))), sqrt(diag(vcov(fit))), tolerance = 0.5)
})
