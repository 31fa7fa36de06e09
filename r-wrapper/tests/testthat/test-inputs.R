skip_if_not(siagg_available())

clean <- siagg(y ~ a + b, survey)

test_that("units, types, names and constants do not change the fit", {
  awkward <- with(survey, data.frame(
    `the y` = y * 1e30, `when` = as.POSIXct("2024-01-01", "UTC") + 1e6 * a, `b b` = b * 1e-30, one = 1L,
    check.names = FALSE
  ))
  expect_warning(fit <- siagg(`the y` ~ ., awkward), "'one'", class = "siagg_dropped_column_warning")
  expect_equal(predict(fit, awkward) / 1e30, fitted(clean), tolerance = 1e-6)
  expect_equal(fitted(siagg(y ~ a + b, survey[rep(1:200, 3), ]))[1:200], fitted(clean))
  whole <- transform(survey, a = as.integer(round(100 * a)), b = b > 0)
  expect_equal(fitted(siagg(y ~ a + b, whole)), fitted(siagg(y ~ I(a + 0) + I(b + 0), whole)))
})

test_that("awkward data gets its right answer", {
  exact <- transform(survey[1:20, ], y = (a + b)^2)
  expect_equal(unname(fitted(siagg(y ~ a + b, exact))), exact$y, tolerance = 1e-6)
  expect_equal(siagg(y ~ a, survey)$index, c(a = 1))
  expect_warning(siagg(w ~ a + b, survey), "not identified", class = "siagg_identification_warning")
  expect_warning(siagg(y ~ I(a > 0) + I(b > 0), survey), "two values")
  coded <- rbind(survey, transform(survey[1, ], a = 1e6))
  expect_warning(fit <- siagg(y ~ a + b, coded), class = "siagg_outlier_warning")
  expect_equal(coef(fit), coef(clean))
})

test_that("R's random state is left alone", {
  set.seed(1)
  before <- .Random.seed
  expect_equal(coef(siagg(y ~ a + b, survey, seed = 2^40)), coef(siagg(y ~ a + b, survey, seed = 2^40)))
  expect_identical(.Random.seed, before)
})

test_that("new rows are matched by name", {
  fit <- siagg(y ~ a + b + g, survey)
  expect_equal(predict(fit, rev(survey)[3, ]), fitted(fit)[3])
  expect_length(predict(fit, survey[0, ]), 0)
  expect_equal(is.na(predict(fit, list(a = c(NA, 1e9), b = 1, g = "west"))), c(`1` = TRUE, `2` = FALSE))
  expect_true(is.na(predict(fit, data.frame(a = NA, b = 1, g = "west"))))
  expect_error(predict(fit, survey[c("a", "g")]), "no column 'b'")
  expect_error(predict(fit, transform(survey, g = "east")), "east")
  expect_error(predict(fit, transform(survey, a = "1,5")), "'a'")
  expect_error(predict(fit, new_data = survey), "new_data")
})

test_that("refusals name the cause, in R's terms", {
  refusals <- list(
    "'a' has 1 infinite" = quote(siagg(y ~ a + b, transform(survey, a = replace(a, 4, Inf)))),
    "is constant" = quote(siagg(I(0 * y) ~ a + b, survey)),
    "Too few rows" = quote(siagg(y ~ a + b + w, survey[1:5, ])),
    "one column" = quote(siagg(cbind(y, w) ~ a + b, survey)),
    "lengths differ" = quote(siagg(y ~ a + b, survey, weights = 1:3)),
    "`weights` must not be negative" = quote(siagg(y ~ a + b, survey, weights = w)),
    "\\[0, 1\\]" = quote(siagg(y ~ a + b, survey, family = binomial)),
    "cannot be negative" = quote(siagg(y ~ a + b, survey, family = poisson)),
    "inverse.gaussian" = quote(siagg(y ~ a + b, survey, family = inverse.gaussian)),
    "no option `smothness`" = quote(siagg(y ~ a + b, survey, smothness = 2)),
    "TRUE or FALSE" = quote(siagg(y ~ a + b, survey, monotone = NA)),
    "belongs to method = \"split\"" = quote(siagg(y ~ a + b, survey, splits = 2)),
    "cannot take `weights`" = quote(siagg(y ~ a + b, survey, weights = n, method = "split")),
    "too large" = quote(siagg(y ~ a + b + w, survey, method = "split", preselect = FALSE, step = 1e-5)),
    "only one level" = quote(siagg(y ~ a + g, survey, subset = g == "west")),
    "bootstrap_index" = quote(vcov(siagg(y ~ a + b, survey, method = "split")))
  )
  for (cause in names(refusals)) {
    error <- expect_error(eval(refusals[[cause]]), cause, class = "siagg_error")
    expect_false(grepl("Traceback|fit_split|var_weights", conditionMessage(error)))
  }
})

test_that("what a file did to a frame is explained", {
  lines <- function(...) capture.output(write.table(airquality[1:4], row.names = FALSE, quote = FALSE, ...))
  fit <- function(text, formula = Ozone ~ Temp + Wind, ...) siagg(formula, read.csv(text = text, ...))
  plain <- lines(sep = ",")
  expect_equal(coef(fit(c(plain, ",,,", ""))), coef(siagg(Ozone ~ Temp + Wind, airquality)))
  expect_error(fit(lines(sep = ";", dec = ","), sep = ";"), "'Wind'.*decimal comma")
  expect_error(fit(lines(sep = ";", dec = ","), sep = ";", stringsAsFactors = TRUE), "'Wind'.*decimal comma")
  expect_error(fit(lines(sep = ",", na = "?")), "'Ozone'.*'\\?'")
  expect_error(fit(lines(sep = ",", na = "?"), log(Ozone) ~ Temp), "'Ozone'.*'\\?'")
  expect_error(fit(c("Air quality,,,", plain)), "title row")
  expect_error(fit(sub("Wind", "\" Wind \"", plain)), "padded")
  expect_error(fit(lines(sep = ";")), "sep")
  expect_error(fit(capture.output(write.csv(airquality)), Ozone ~ .), "row numbers")
})

test_that("two equal indices give a warning, and notes in the summary", {
  set.seed(1)
  d <- data.frame(a = rnorm(2000), b = rnorm(2000), c = rnorm(2000))
  d$y <- cos(2 * d$a) + cos(2 * d$b) + 0.3 * rnorm(2000)
  expect_warning(fit <- siagg(y ~ ., d), "unstable", class = "siagg_instability_warning")
  text <- paste(capture.output(summary(fit)), collapse = " ")
  expect_match(text, "index is unstable")
  expect_match(text, "One index is not enough")
})
