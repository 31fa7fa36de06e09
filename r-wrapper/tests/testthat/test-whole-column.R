skip_if_not(siagg_available())

with_term <- function(term, rest = "b", data = survey) suppressWarnings(siagg(reformulate(c(term, rest), "y"), data))

test_that("a row predicts its fitted value whichever rows come with it", {
  terms <- c(
    "I(a - mean(a))", "I(scale(a)^3)", "rank(a)", "cut(a, 4)", "cut(a, quantile(a), include.lowest = TRUE)",
    "I(a > median(a))", "ecdf(a)(a)", "as.numeric(factor(g))", "relevel(factor(g), 'west')"
  )
  high <- survey[survey$a > 0.5 & survey$g != "north", ]
  for (term in terms) {
    fit <- unserialize(serialize(with_term(term), NULL))
    expect_equal(predict(fit, high), fitted(fit)[row.names(high)], label = term)
    expect_equal(predict(fit, high[1, ]), fitted(fit)[row.names(high)[1]], label = term)
  }
})

test_that("a factor with a chosen baseline has effects, and still refuses a new level", {
  fit <- with_term("relevel(factor(g), 'west')", c("a", "b"))
  made <- with_term("g", c("a", "b"), transform(survey, g = relevel(factor(g), "west")))
  expect_equal(average_effects(fit, "g"), average_effects(made, "g"), ignore_attr = "about") # the terms' names differ
  expect_error(predict(fit, transform(survey, g = "east")), "east")
})

test_that("rescaling in the formula leaves the effect as it was", {
  plain <- average_effects(with_term("a"), "a")[c("estimate", "se")]
  for (term in c("I(a - mean(a))", "I((a - min(a)) / diff(range(a)))", "I(2 * scale(a))")) {
    expect_equal(average_effects(with_term(term), "a")[c("estimate", "se")], plain, tolerance = 1e-3, label = term)
  }
})

test_that("a group's mean is known only for the fitted rows", {
  fit <- with_term("I(a - ave(a, g))")
  expect_equal(predict(fit, survey[200:1, ]), rev(fitted(fit)))
  expect_error(predict(fit, survey[1:50, ]), "depends on the other rows")
  expect_warning(effects <- average_effects(fit, c("a", "b")), "depends on the other rows")
  expect_equal(is.na(effects$estimate), c(TRUE, FALSE))
})

test_that("a threshold has its coefficient as its effect, wherever it lies", {
  data <- transform(survey, age = rep_len(18:73, 200))
  for (cut in c(21, 45, 57, 66)) {
    fit <- siagg(y ~ a + b | I(age > cut), transform(data, y = y + (age > cut)))
    expect_equal(own_effects(fit, "age")$estimate, coef(fit)[[3]])
  }
})

test_that("a term that changes only a few of many rows keeps what it learnt", {
  many <- transform(survey[rep(1:200, 10), ], a = replace(a + 1:2000 / 1e3, c(11, 900), NA))
  fit <- with_term("ifelse(is.na(a), mean(a, na.rm = TRUE), a)", data = many)
  expect_equal(predict(fit, many[8:14, ]), fitted(fit)[8:14])
})

test_that("a smooth term keeps its slope", {
  z_score <- function(x) (x - mean(x)) / sd(x)
  data <- transform(survey, age = round(45 + 9 * a))
  scored <- average_effects(siagg(y ~ z_score(log(age)) + b, data), "age")
  expect_equal(scored$estimate, average_effects(siagg(y ~ log(age) + b, data), "age")$estimate, tolerance = 0.01)
})

test_that("an offset and fixed effects keep what they learnt too, or refuse new rows", {
  fit <- siagg(hits ~ a + b, survey, family = poisson, offset = log(n / mean(n)))
  expect_equal(predict(fit, survey[1:3, ]), fitted(fit)[1:3])
  fit <- siagg(y ~ a + b, survey, absorb = ~ I(rank(n, ties.method = "first") %/% 70))
  expect_error(predict(fit, survey[1:3, ]), "depends on the other rows")
  expect_true(is.finite(average_effects(fit, "a")$se))
})
