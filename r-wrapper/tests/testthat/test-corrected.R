set.seed(1)
people <- data.frame(a = rnorm(1200), b = rnorm(1200), male = rbinom(1200, 1, 0.5))
people$arm <- gl(2, 1, 1200, c("no", "yes"))
truth <- function(d) 2 * d$a + abs(d$b) + 0.5 * (d$arm == "yes") * d$male
people$y <- truth(people) + rnorm(1200) / 2
rough <- siagg(y ~ a + b | arm, people)

test_that("a subgroup's effect is that of lm's interaction, though the model lacks the column", {
  found <- average_effects(rough, "arm", by = "male", differences = TRUE)
  theirs <- coef(summary(lm(y ~ a + abs(b) + arm * male, people)))["armyes:male", ]
  expect_equal(c(found$estimate, found$se), unname(theirs[1:2]), tolerance = 0.03)
  expect_equal(found$model, 0)
  expect_equal(tail(names(found), 1), "model")
  expect_equal(average_effects(rough, "arm", debias = FALSE)$estimate, unname(coef(rough)["armyes"]))
})

test_that("curves, ratios and the learner reach R", {
  values <- c(-1.5, -0.7, 1)
  found <- effect_curve(rough, "b", values, reference = 1, kind = "difference")
  expect_equal(found$value, values)
  expect_equal(found$estimate, abs(values) - 1, tolerance = 0.2)
  expect_named(found, c("value", "estimate", "se", "lower", "upper", "band_lower", "band_upper", "model"))
  levels <- effect_curve(rough, "arm", by = "male")
  expect_equal(levels[1:2], data.frame(male = c(0, 0, 1, 1), value = gl(2, 1, 4, c("no", "yes"))), ignore_attr = TRUE)
  joint <- effect_curve(rough, c("a", "b"), c(0.25, 0.75), reference = 0.25, kind = "difference")
  of_b <- diff(abs(quantile(people$b, c(0.25, 0.75), names = FALSE)))
  expect_equal(joint$estimate[2], 2 * IQR(people$a) + of_b, tolerance = 0.06)
  means <- effect_curve(rough, "arm")$estimate
  ratio <- average_difference(rough, transform(people, arm = "no"), transform(people, arm = "yes"), kind = "ratio")
  expect_equal(ratio$estimate, means[2] / means[1])
  boosted <- average_effects(rough, "arm", learner = "boosting")
  expect_equal(boosted$estimate, average_effects(rough, "arm")$estimate, tolerance = 0.05)
  expect_error(average_effects(rough, learner = lm), "boosting", class = "siagg_option_error")
  pdf(NULL)
  on.exit(dev.off())
  expect_identical(plot(found), found)
  expect_identical(plot_departures(rough), rough)
})

test_that("a difference at a time is the effect at that time, within strata", {
  lung <- na.omit(survival::lung[c("time", "status", "age", "sex", "ph.karno", "ph.ecog")])
  fit <- siagg(survival::Surv(time, status) ~ age + ph.ecog + strata(ph.karno > 80) | factor(sex), lung)
  found <- average_difference(fit, transform(lung, sex = 1), transform(lung, sex = 2), time = 300)
  effect <- average_effects(fit, "sex", time = 300)
  expect_equal(c(found$estimate, found$se), c(effect$estimate, effect$se))
})

test_that("departures are named, and an augmented fit predicts with them", {
  found <- departures(rough)
  expect_equal(rownames(found)[which.max(found$share)], "b")
  expect_output(print(found), "'b' has a curve of its own")
  expect_output(print(summary(rough)), "'b' has a curve of its own")
  better <- augmented(rough)
  expect_lt(mean((fitted(better) - truth(people))^2), mean((fitted(rough) - truth(people))^2) / 5)
  expect_equal(predict(remove_data(better), people), fitted(better))
  expect_equal(residuals(better), people$y - fitted(better))
  expect_equal(fitted(update(better)), fitted(better))
})

test_that("a table that is not corrected says so", {
  small <- remove_data(rough)
  expect_output(print(average_difference(small, people, transform(people, a = 0))), "Not corrected")
  expect_error(average_difference(small, people, people, debias = TRUE), "debias", class = "siagg_unsupported_error")
})
