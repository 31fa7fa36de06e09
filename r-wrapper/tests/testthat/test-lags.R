hump <- c(1, 2, 3, 2, 1, 0, 0) / 9
days <- local({
  set.seed(4)
  d <- data.frame(date = rep(as.Date("2020-01-01") + 0:299, 2), city = rep(c("a", "b"), each = 300))
  d$temp <- 12 + c(stats::filter(rnorm(600, 0, 3), 0.6, "recursive"))
  d$y <- c(stats::filter(d$temp, hump, sides = 1)) + (d$city == "b") + rnorm(600)
  d[-c(50, 51), ]
})
formula <- y ~ lags(temp, 6, time = date, groups = city) | city
lagged <- siagg(formula, days)

test_that("a history crosses neither a group nor a gap, in any order of the rows", {
  x <- (0:6)^2
  expect_warning(found <- lags(x, 2, first = 1, time = c(1, 2, 3, 5, 6, 6, 7), groups = rep(1:2, c(5, 2))), "Gaps")
  expect_equal(found[, ], cbind(`[1]` = c(NA, 0, 1, NA, 9, NA, 25), `[2]` = c(NA, NA, 0, 4, NA, NA, NA)))
  noon <- seq(as.POSIXct("2021-03-11 12:00", tz = "America/Chicago"), by = "DSTday", length.out = 7)
  months <- seq(as.Date("2021-01-01"), by = "month", length.out = 7)
  for (time in list(noon, months, noon[1] + 3600 * 0:6)) expect_equal(lags(x, 1, time = time)[, 2], c(NA, x[-7]))
  expect_equal(nobs(lagged), 598 - 3 * 6)
  expect_equal(lag_weights(siagg(formula, days[sample(598), ])), lag_weights(lagged), tolerance = 1e-3)
  expect_error(siagg(y ~ lags(temp, 6, time = date), days), "repeats", class = "siagg_data_error")
  serial <- lapply(list(days, days[sample(598), ]), function(rows) siagg(formula, rows, cov_type = "HAC"))
  expect_equal(vcov(serial[[1]]), vcov(serial[[2]]), tolerance = 1e-3)
  for (bad in c(y ~ lags(temp, c(0, 7)), y ~ lags(temp, 3, group = city))) expect_error(siagg(bad, days), "be read")
  expect_error(siagg(y ~ lags(temp, 6):city, days), "term of its own", class = "siagg_option_error")
})

test_that("the weights have limits and a plot", {
  found <- lag_weights(lagged)
  expect_equal(found[1:3], data.frame(index = 1L, variable = "temp", lag = 0:6))
  expect_lt(max(abs(found$weight - hump)), 0.05)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot_lags(lagged), lagged)
})

test_that("new rows bring their own history, or predict NA", {
  small <- unserialize(serialize(remove_data(lagged), NULL))
  expect_equal(predict(small, days[11:20, ]), c(rep(NA, 6), fitted(lagged)[as.character(17:20)]), ignore_attr = TRUE)
  last <- 3
  fit <- siagg(y ~ lags(temp, last, 1), days)
  last <- 5
  expect_equal(predict(fit, days)[-(1:6)], fitted(fit))
  expect_true(all(is.na(predict(small, days[seq(1, 39, 2), ]))))
})

test_that("an effect moves the whole history, and that of the group leaves it", {
  effects <- average_effects(lagged)
  expect_equal(effects$variable, c("temp", "city"))
  expect_lt(max(abs(effects$estimate - 1)), 0.2)
  logged <- siagg(y ~ lags(log(temp + 10), 6, time = date, groups = city), days, subset = city == "b")
  step <- predict(logged, transform(days, temp = temp + 1e-4)) - predict(logged, days)
  expect_equal(own_effects(logged)$estimate, mean(step[names(fitted(logged))]) / 1e-4, tolerance = 1e-3)
  curve <- effect_curve(lagged, "temp", c(10, 14), reference = 12, kind = "difference")
  expect_lt(max(abs(curve$estimate - c(-2, 2))), 0.3)
  expect_lt(abs(average_difference(lagged, days, transform(days, temp = temp + 1))$estimate - 1), 0.1)
  expect_warning(effect_curve(lagged, "temp", c(12, 13, 22)), "No fitted history", class = "siagg_overlap_warning")
})

test_that("rows may hold their own history", {
  own <- na.omit(data.frame(y = days$y[-(1:2)], embed(days$temp, 3)))
  own$M <- as.matrix(own[-1])
  fits <- list(siagg(y ~ lags(M), own), siagg(y ~ lags(X1, X2, X3), own))
  expect_equal(predict(fits[[1]], own[1, ]), predict(fits[[2]], own[1, ]))
  expect_equal(average_effects(fits[[1]])$estimate, average_effects(fits[[2]], "X1..X3")$estimate)
  expect_equal(effect_curve(fits[[1]], "M", 11:12)$estimate, effect_curve(fits[[2]], "X1..X3", 11:12)$estimate)
})
