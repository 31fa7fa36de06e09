skip_if_not(siagg_available())

same_fit <- function(first, second) expect_equal(unname(fitted(first)), unname(fitted(second)), tolerance = 1e-6)

# The residual of each matrix's columns on the other's, with a constant.
expect_same_span <- function(ours, theirs) {
  left_over <- function(basis, x) abs(t(qr.resid(qr(cbind(1, basis)), x))) / (1 + colMeans(abs(x)))
  expect_lt(max(left_over(ours, theirs), left_over(theirs, ours)), 1e-6)
}

test_that("random formulas give lm's rows and columns, in fitting and in predicting", {
  set.seed(14)
  pool <- c(
    "b", "g", "h", "a:g", "g:h", "g * w", "log(n)", "poly(u, 2)", "I(b^2)", "(w > 0)", "factor(n)", "scale(b)",
    "splines::ns(w, 2)", "C(h, contr.sum)", "cut(u, c(0.1, 0.5, 1))", "b:w", "offset(u)", "I(n * 1000000000L)"
  )
  for (draw in 1:60) {
    d <- transform(survey, h = factor(sample(c("p", "q"), 200, TRUE)), u = runif(200))
    for (name in sample(c("y", "a", "b", "w", "g", "h"), 2)) d[sample(200, 8), name] <- NA
    picked <- sample(pool, 5)
    index <- paste(c("a", picked[1:2]), collapse = " + ")
    linear <- paste0(paste(picked[3:5], collapse = " + "), sample(c("", paste(" -", picked[3]), " - 1"), 1))
    linear <- sub(" - offset(u)", "", linear, fixed = TRUE)
    fit <- suppressWarnings(siagg(as.formula(paste("y ~", index, "|", linear)), d))
    peer <- lm(as.formula(paste("y ~", index, "+ (", sub(" - 1", "", linear), ")")), transform(d, n = n + 0))
    expect_named(fitted(fit), names(fitted(peer)))
    expect_same_span(model.matrix(fit), model.matrix(peer))
    expect_equal(length(coef(fit)), peer$rank - 1, info = deparse1(formula(fit)))
    new <- d[sample(names(fitted(peer)), 20), ]
    expect_equal(predict(fit, new), fitted(fit)[row.names(new)])
  }
})

test_that("both sides of the bar are coded as one model", {
  d <- transform(survey, south = a * (g == "south"), west = a * (g == "west"))
  same_fit(siagg(y ~ a + b | a:g, d), siagg(y ~ a + b | south + west, d))
  expect_warning(siagg(y ~ a + b | a + w, d), "in the index too")
})

test_that("a matrix regressor predicts from a list", {
  x <- cbind(survey$a, survey$b)
  y <- survey$y
  fit <- siagg(y ~ x)
  expect_equal(unname(predict(fit, list(x = x + 1))), link_values(fit, drop((x + 1) %*% fit$index)))
  expect_length(predict(fit, list(x = x[1:3, ])), 3)
  expect_error(predict(fit, list(other = x[1:3, ])), "no column 'x'")
  expect_warning(predict(fit, survey), "values at the fitted rows")
})

test_that("a minus removes a term", {
  d <- survey[c("y", "a", "b", "g", "w")]
  expect_equal(coef(siagg(y ~ . - w, d)), coef(siagg(y ~ a + b + g, d)))
  expect_equal(predict(siagg(y ~ . - w | g, d), d[-5]), fitted(siagg(y ~ a + b | g, d)))
})

test_that("names need not be columns", {
  k <- list(s = 2)
  same_fit(siagg(y ~ a + sapply(b, function(v) v * k$s), survey), siagg(y ~ a + b, survey))
  d <- survey
  fit <- siagg(d$y ~ d$a + d$b)
  expect_equal(unname(predict(fit, survey[3:1, ])), unname(fitted(fit)[3:1]))
  same_fit(siagg(y ~ a + b, ts(survey[c("y", "a", "b")])), fit)
  expect_named(coef(siagg(y ~ a | g, survey, contrasts = list(g = "contr.sum"))), c("a", "g1", "g2"))
})

test_that("a bar may hold only an offset, or nothing", {
  fit <- siagg(hits ~ a + b | offset(log(n)), survey, family = poisson)
  expect_equal(predict(fit, survey[1:3, ]), fitted(fit)[1:3])
  expect_length(predict(siagg(y ~ a + b | 1, survey), survey[1:3, ]), 3)
})

test_that("remove_data leaves no row, wherever the fit was made", {
  d <- survey
  d$a[1] <- 0.123456789012345
  holds_row <- function(x) length(grepRaw(writeBin(d$a[1], raw(), endian = "big"), serialize(x, NULL), fixed = TRUE))
  inside <- function(rows) {
    power <- 1
    bend <- function(x) x^power
    remove_data(siagg(y > 0 ~ bend(a) + b, rows, family = binomial("probit")))
  }
  for (small in list(inside(d), remove_data(do.call(siagg, list(y ~ a + b, d))))) {
    expect_equal(holds_row(small), 0)
    expect_length(predict(small, survey), 200)
  }
})

test_that("times in another unit are converted, and in another class refused", {
  d <- transform(survey, day = as.Date("2021-06-01") + round(100 * b), span = as.difftime(b, units = "days"))
  fit <- siagg(y ~ a + span, d)
  units(d$span) <- "hours"
  expect_equal(predict(fit, d), fitted(fit))
  expect_error(predict(siagg(y ~ a + day, d), transform(d, day = as.POSIXct(day))), "'day' held Date")
})

test_that("update removes a linear term", {
  fit <- siagg(y ~ a + (b > 0) + w | g, survey)
  expect_equal(deparse(formula(update(fit, . ~ . - g - w))), "y ~ a + (b > 0)")
  d <- survey
  fit <- do.call(siagg, list(y ~ a + b | g, d))
  expect_equal(lmtest::lrtest(fit, "g")$Chisq, lmtest::lrtest(fit, siagg(y ~ a + b, d))$Chisq)
})

test_that("whole numbers, NULL options and collinear columns act as they should", {
  d <- transform(survey, m = as.integer(round(1e6 * exp(b))))
  right <- siagg(y ~ a + I(m * m), transform(d, m = m + 0))
  same_fit(siagg(y ~ a + I(m * m), d), right)
  d$m <- bit64::as.integer64(d$m)
  expect_equal(predict(siagg(y ~ a + I(m * m), d), d), fitted(right))
  passing <- function(formula, own = NULL, ...) siagg(formula, survey, weights = own, offset = own, groups = own, ...)
  fit <- passing(y ~ a + b, seed = NULL, monotone = NULL, family = NULL, na.action = NULL)
  expect_equal(predict(fit, survey), fitted(siagg(y ~ a + b, survey)))
  expect_error(siagg(y ~ a + b, survey, weights = factor(n)), "`weights` must be numbers")
  expect_warning(reduced <- siagg(y ~ a + b + I(a - b), survey), "I\\(a - b\\)", class = "siagg_dropped_column_warning")
  expect_equal(predict(reduced, survey), fitted(fit))
  events <- siagg(ifelse(y > 0, "yes", "no") ~ a + b, survey, family = binomial)
  expect_output(print(summary(events)), "= yes")
})
