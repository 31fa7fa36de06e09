skip_if_not(siagg_available())

library(survival)

lives <- local({
  set.seed(4)
  life <- ceiling(8 * rexp(200, exp(0.6 * survey$a - 0.5 * survey$b)))
  transform(survey, months = pmin(life, 15), died = life <= 15, id = 1:200)
})
monthly <- transform(lives[rep(1:200, lives$months), ], month = sequence(lives$months))
monthly <- transform(monthly, died = died & month == months, dose = month * n)

test_that("times that differ by rounding are the same", {
  whole <- siagg(Surv(month - 1, month, died) ~ a + b | dose, monthly)
  tenths <- siagg(Surv(month * 0.1 - 0.1, month / 10, died) ~ a + b | dose, monthly)
  expect_equal(coef(tenths), coef(whole))
  expect_error(average_effects(whole, "a", time = 5), "one row for each person")
})

test_that("what is inside strata() and cluster() is evaluated", {
  lives$gap <- lives$id %% 20 - lives$n
  expect_equal(
    vcov(siagg(Surv(months, died) ~ a + b + strata(id %% 20 - n), lives)),
    vcov(siagg(Surv(months, died) ~ a + b + strata(gap), lives))
  )
  expect_equal(
    vcov(siagg(Surv(months, died) ~ a + b + cluster(id %% 20 - n), lives)),
    vcov(siagg(Surv(months, died) ~ a + b + cluster(gap), lives))
  )
})

test_that("an effect without a time is on the log hazard", {
  fit <- siagg(Surv(months, died) ~ a + b | w, lives)
  effect <- own_effects(fit, "w")
  expect_equal(effect$scale, "log hazard")
  expect_equal(c(effect$estimate, effect$pvalue), unname(coef(summary(fit))["w", c(1, 4)]), tolerance = 1e-5)
})

test_that("a curve past its own stratum's follow-up warns, and names it", {
  short <- lives$g == "west" & lives$months > 4
  fit <- siagg(Surv(replace(months, short, 4), died & !short) ~ a + b + strata(g), lives)
  expect_warning(survival(fit, lives[1:20, ], 10), "time 4 in the stratum .*west")
})

test_that("rows in different strata are not compared", {
  fit <- siagg(Surv(months, died) ~ a + b + strata(g), lives)
  sides <- list(transform(lives, g = "west"), transform(lives, g = "north"))
  expect_warning(found <- average_difference(fit, sides[[1]], sides[[2]]), "differ in their")
  expect_true(is.na(found$estimate))
})
