skip_if_not(siagg_available())

fit <- siagg(y ~ a + b | g, survey)

test_that("the methods agree with one another", {
  table <- summary(fit)$coefficients
  expect_equal(table[, 2], sqrt(diag(vcov(fit))))
  expect_equal(confint(fit, "gwest", 0.9)[2], table["gwest", 1] + qt(0.95, df.residual(fit)) * table["gwest", 2])
  expect_equal(tidy(fit)$p.value, unname(table[, 4]))
  expect_equal(wald_test(fit, "gsouth = 0")$p.value, table["gsouth", 4])
  expect_equal(glance(fit)$r.squared, 1 - deviance(fit) / deviance(lm(y ~ 1, survey)))
  expect_equal(sigma(fit)^2, sum(residuals(fit, "pearson")^2) / df.residual(fit))
  expect_lt(AIC(fit), AIC(lm(y ~ a + b + g, survey)))
  expect_equal(augment(fit, se_fit = TRUE)$.se.fit, unname(predict(fit, survey, se.fit = TRUE)$se.fit))
  expect_equal(marginal_effects(fit)$estimate[3:4], unname(coef(fit)[3:4]))
  expect_equal(sum(fit$aggregation$weight), 1)
  expect_output(print(fit), "Linear terms")
  expect_output(print(summary(fit)), "Slopes.*The link turns")
  expect_output(print(summary(fit, estimators = TRUE)), "Heaviest weak estimators")
  expect_output(print(test_linearity(fit)), "straight line")
})

test_that("every plot draws and restores the device", {
  pdf(NULL)
  on.exit(dev.off())
  for (formula in c(y ~ a + b, y ~ a + b + w, y ~ a + b + g)) {
    split <- siagg(formula, survey, method = "split", radius = 1)
    for (which in c("link", "weights", "diagnostics", "temperature", "rounds", "angle", "smoothness")) {
      expect_silent(plot(split, which, main = "Title"))
    }
  }
  for (which in c("link", "weights", "diagnostics", "slopes")) expect_silent(plot(fit, which))
  expect_equal(par("mfrow"), c(1, 1))
  expect_error(plot(fit, "temperature"), "method = \"split\"")
})

test_that("a progress bar can be asked for", {
  expect_match(in_new_process("fit <- siagg(mpg ~ wt + hp, mtcars, progress = TRUE)"), "steps", all = FALSE)
})
