skip_if_not(siagg_available())

test_that("as_slopes() stands beside lm()", {
  straight <- transform(survey, y = a - b / 2 + w + sin(seq_along(a)^2))
  fit <- siagg(y ~ a + b | w, straight)
  line <- lm(y ~ a + b + w, straight)
  expect_equal(coef(as_slopes(fit)), coef(line)[-1], tolerance = 0.02)
  expect_equal(confint(as_slopes(fit), type = "classical"), confint(line)[-1, ], tolerance = 0.03)
  expect_equal(tidy(fit, scale = "slopes")$std.error, unname(sqrt(diag(vcov(as_slopes(fit))))))
  expect_equal(tidy(fit, scale = "slopes")$p.value, tidy(fit)$p.value)
  expect_equal(predict(as_slopes(fit), straight), predict(fit, straight))
})

test_that("differences between groups are the interactions", {
  fit <- siagg(y ~ a + b | w * g, survey)
  found <- own_effects(fit, "w", by = "g", differences = TRUE)
  expect_equal(found$g, c("south", "west"))
  expected <- summary(fit)$coefficients[c("w:gsouth", "w:gwest"), 1:2]
  expect_equal(cbind(found$estimate, found$se), unname(expected), tolerance = 1e-5)
  expect_error(own_effects(fit, differences = TRUE), "`by`", class = "siagg_option_error")
  expect_warning(found <- own_effects(fit, "a", by = "b"), "quartiles", class = "siagg_effects_warning")
  quartile <- cut(survey$b, quantile(survey$b), include.lowest = TRUE)
  expect_equal(found$estimate, own_effects(fit, "a", by = quartile)$estimate)
})

test_that("a root at zero gives a difference, and proportions count by their trials", {
  rows <- transform(survey, k = n - 2)
  fit <- siagg(cbind(hits, n - hits) ~ a + b + sqrt(k), rows, family = binomial)
  expect_warning(found <- own_effects(fit, "k"), "infinite", class = "siagg_effects_warning")
  expect_equal(found$contrast, "+1")
  expect_equal(found$estimate, weighted.mean(predict(fit, transform(rows, k = k + 1)) - fitted(fit), rows$n))
})

test_that("anova() tests each term of a sum", {
  fit <- siagg(y ~ index(a, b) + index(w) | g, survey)
  tests <- anova(fit)
  expect_lt(tests["index(a, b)", "Pr(>F)"], 1e-8)
  expect_gt(tests["w", "Pr(>F)"], 0.05)
  expect_equal(coef(fit)[["w"]], 1)
})

test_that("separation warns and gives no certainty", {
  rows <- transform(survey, rare = seq_along(a) < 4, hits = hits * (seq_along(a) >= 4))
  expect_warning(
    fit <- siagg(hits ~ a + b | rare, rows, family = poisson), "rareTRUE",
    class = "siagg_separation_warning"
  )
  expect_gt(min(summary(fit)$coefficients["rareTRUE", 4], own_effects(fit, "rare")$pvalue), 0.9)
})

test_that("HAC takes times and units, in any order and beside gaps", {
  panel <- transform(survey, firm = rep(1:20, each = 10), day = as.Date("2020-01-01") + 1:10, a = replace(a, 7, NA))
  sorted <- siagg(y ~ a + b, panel, cov_type = "HAC", cov_kwds = list(time = ~day, groups = ~firm, maxlags = 2))
  shuffled <- panel[order(panel$w), ]
  again <- update(sorted, data = shuffled, cov_kwds = list(time = "day", groups = shuffled$firm, maxlags = 2))
  expect_equal(vcov(again), vcov(sorted), tolerance = 0.02)
  expect_equal(vcov(again, "HAC", cov_kwds = list(time = ~day, groups = ~firm, maxlags = 2)), vcov(again))
  expect_error(vcov(again, "HAC", cov_kwds = list(time = ~g)), "no order", class = "siagg_data_error")
})
