skip_if_not(siagg_available())

panel <- local({
  set.seed(27)
  d <- data.frame(id = rep(1:40, each = 10), year = rep(1:10, 40), a = rnorm(400), b = rnorm(400))
  effect <- rnorm(40)[d$id]
  transform(d, w = effect + rnorm(400), high = a > 0, half = year > 5, y = exp(a / 2) + b + 2 * effect + rnorm(400))
})

test_that("terms of coxph, fixest, mgcv and lme4 are refused by name", {
  strata <- survival::strata
  s <- mgcv::s
  refused <- c(
    "y ~ a + strata(half)" = "strata.*cox", "y ~ a + b:survival::cluster(id)" = "cluster\\(\\).*interaction",
    "y ~ a | frailty(id)" = "frailty\\(\\)", "y ~ a + tt(b)" = "tt\\(\\)", "y ~ a + pspline(b)" = "pspline\\(\\)",
    "y ~ a + s(b):half" = "mgcv", "y ~ te(a, b)" = "te\\(\\)", "y ~ a + i(year)" = "i\\(\\).*fixest",
    "y ~ a + l(b, 1)" = "lag", "sw(y, w) ~ a" = "several models", "c(y, w) ~ a" = "several responses",
    "y ~ a + (1 | id)" = "\\(1 \\| id\\).*lme4", "y ~ a + (b || id)" = "lme4", "y ~ a | id^year" = "id\\^year.*absorb",
    "y ~ a | id[year]" = "varying slopes", "y ~ a | id | b ~ w" = "instrumental", "y ~ a + .[x]" = "macro",
    "y ~ index(a, b):half" = "of its own", "y ~ index(a, b, k = half)" = "of its own",
    "y ~ w | index(a, b)" = "of its own", "y ~ (index(a, b) + w) * half" = "of its own"
  )
  for (text in names(refused)) {
    expect_error(siagg(stats::as.formula(text), panel), refused[[text]], class = "siagg_option_error")
  }
  expect_error(siagg(y ~ a + b, panel, absorb = ~ id[year]), "id\\[year\\].*varying slopes")
  expect_error(siagg(y ~ a + b, panel, cluster = id), "cov_type.*groups", class = "siagg_option_error")
  expect_warning(siagg(y ~ a + b | id, panel), "'id' looks like an identifier.*absorb", class = "siagg_data_warning")
})

test_that("a user's own function and lookup keep their meaning", {
  f <- function(x) x^2
  rate <- sqrt(1:10)
  ours <- siagg(y ~ a + f(b) | rate[year], panel)
  expect_equal(unname(coef(ours)), unname(coef(siagg(y ~ a + I(b^2) | sqrt(year), panel))))
})

test_that("a caret combines fixed effects and clusters", {
  ours <- siagg(y ~ a + b | w, panel, absorb = ~ id^half)
  theirs <- siagg(y ~ a + b | w, transform(panel, both = paste(id, half)), absorb = ~both)
  expect_equal(coef(ours), coef(theirs))
  expect_equal(predict(ours, panel[1:9, ]), fitted(theirs)[1:9])
  expect_equal(vcov(ours, cluster = ~ id^half), vcov(theirs, cluster = ~both))
})

test_that("numeric labels are matched as numbers", {
  short <- siagg(y ~ a + b | w, panel, absorb = ~id)
  labels <- list(
    4e15 + panel$id, 1e5 * panel$id, 1 + panel$id * 2^-52, bit64::as.integer64(2)^62 + panel$id,
    as.POSIXct("2020-01-01", tz = "UTC") + panel$id / 4
  )
  for (label in labels) {
    d <- panel
    d$label <- label
    for (absorb in c(~label, ~ factor(label))) {
      ours <- siagg(y ~ a + b | w, d, absorb = absorb)
      expect_equal(predict(ours, d[c(1, 399), ]), fitted(short)[c(1, 399)])
    }
    expect_equal(vcov(short, cluster = label), vcov(short, cluster = ~id))
  }
  round <- siagg(y ~ a + b | w, transform(panel, id = 1e5 * id), absorb = ~id)
  expect_equal(predict(round, transform(panel, id = 100000L * id)), fitted(short))
  expect_identical(names(round$fixed_effects$id)[1], "100000")
  by_long <- average_effects(short, "a", by = 4e15 + panel$half)
  expect_equal(by_long$estimate, average_effects(short, "a", by = "half")$estimate)
})

test_that("a fit answers from its own rows, whatever becomes of the table", {
  d <- panel
  d$a[3] <- NA
  fit <- siagg(y ~ a + b | w, d, subset = year > 1)
  ask <- function(id = ~id) list(vcov(fit, cluster = id), average_effects(fit, "a", by = "high"))
  expected <- ask(d$id[d$year > 1 & !is.na(d$a)])
  d$firm <- d$id
  d <- d[order(d$b), ]
  expect_equal(ask(), expected)
  expect_equal(ask(~firm), expected)
  expect_error(sandwich::vcovCL(fit, cluster = ~id), "sorted or changed", class = "siagg_data_error")
  beside <- d$id
  expect_error(ask(~beside), "'beside' is not kept", class = "siagg_data_error")
  row.names(d) <- NULL
  expect_equal(ask(), expected)
  expect_error(ask(~firm), "'firm' is not kept in the fit.*sorted", class = "siagg_data_error")
  rm(d)
  expect_equal(ask(), expected)
})

test_that("a first line that names the separator is explained", {
  lines <- c("sep=;", "y;a;b", "1;2;3")
  expect_error(siagg(y ~ a + b, utils::read.csv(text = lines)), "names its separator")
})
