skip_if_not(siagg_available())

library(survival)

expect_like <- function(ours, theirs) {
  errors <- sqrt(diag(vcov(theirs)))
  ours <- as_slopes(ours)
  testthat::expect_lt(max(abs(coef(ours) - coef(theirs)) / errors), 0.6)
  testthat::expect_lt(max(abs(sqrt(diag(vcov(ours))) / errors - 1)), 0.2)
}

test_that("strata(), cluster() and start-stop rows mean what they mean in coxph", {
  formula <- Surv(tstart, tstop, status) ~ age + treat + inherit + strata(hos.cat) + cluster(id)
  ours <- siagg(formula, cgd)
  theirs <- coxph(formula, cgd)
  expect_like(ours, theirs)
  expect_equal(BIC(ours), BIC(theirs), tolerance = 0.01)
  expect_equal(concordance(ours)[c("concordance", "var")], concordance(theirs)[c("concordance", "var")],
    tolerance = 0.02
  )
  expect_match(summary(ours)$facts[["Observations:"]], "203 (76 events)", fixed = TRUE)
  by_options <- siagg(tstop ~ ., cgd[c("tstart", "tstop", "status", "age", "treat", "inherit", "hos.cat", "id")],
    family = "cox", status = status + 1, entry = tstart, strata = ~hos.cat, cov_type = "cluster", groups = id
  )
  expect_equal(vcov(by_options), vcov(ours))
  expect_equal(logLik(siagg(formula(ours), cgd)), logLik(ours))
  expect_equal(tidy(ours, exponentiate = TRUE)$estimate, unname(exp(slopes(ours))))
  expect_equal(residuals(ours, "martingale"), residuals(theirs), tolerance = 0.05)
  expect_identical(names(update(ours, . ~ . - inherit)$strata$levels), "hos.cat")
})

test_that("matched sets are clogit's", {
  formula <- case ~ spontaneous + induced + strata(pooled.stratum)
  ours <- siagg(formula, infert, family = binomial)
  theirs <- clogit(formula, infert)
  expect_like(ours, theirs)
  expect_equal(c(logLik(ours)), c(logLik(theirs)), tolerance = 0.01)
  expect_equal(c(rowsum(residuals(ours), infert$pooled.stratum)), numeric(63), tolerance = 1e-5)
  expect_equal(predict(ours, infert, type = "risk"), exp(predict(ours, type = "lp")))
  expect_equal(predict(remove_data(ours), infert), fitted(ours))
})

test_that("curves, their limits, effects on them and hazard ratios follow coxph", {
  d <- stats::na.omit(transform(lung, old = age > 62)[c("time", "status", "age", "ph.ecog", "sex", "old")])
  ours <- siagg(Surv(time, status) ~ age + ph.ecog | sex + strata(old), d)
  theirs <- coxph(Surv(time, status) ~ age + ph.ecog + sex + strata(old), d)
  new <- data.frame(age = c(55, 70), ph.ecog = 1, sex = 1:2, old = c(FALSE, TRUE))
  found <- survival(ours, new, c(180, 365), interval = TRUE)
  expected <- summary(survfit(theirs, new, conf.type = "log-log"), c(180, 365))
  expect_equal(as.matrix(found[3:5]), cbind(expected$surv, expected$lower, expected$upper),
    tolerance = 0.06, ignore_attr = TRUE
  )
  expect_equal(c(t(survival(remove_data(ours), new, c(180, 365)))), found$survival)
  expect_error(survival(ours, new[1:3], 180), "no column 'old'")

  mean_survival <- function(change) mean(survival(ours, transform(d, age = age + change), 365))
  effect <- own_effects(ours, "age", time = 365)
  expect_equal(effect$estimate, (mean_survival(1e-3) - mean_survival(-1e-3)) / 2e-3, tolerance = 1e-3)
  ratio <- summary(graphics::pairs(emmeans::emmeans(ours, ~sex), type = "response"))$ratio
  expect_equal(ratio, exp(-coef(ours)[["sex"]]))
  # An index of one dummy has no room to bend, so this is Cox's own model.
  straight <- suppressWarnings(siagg(Surv(time, status) ~ sex | age + ph.ecog + strata(old), d))
  expect_equal(test_proportional_hazards(straight)$p.value, cox.zph(theirs)$table["GLOBAL", "p"], tolerance = 0.01)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot_survival(ours, new), ours)
})

test_that("what is not fitted is refused by name", {
  expect_error(siagg(Surv(time, status, type = "left") ~ age + sex, lung), "type \"left\"")
  expect_error(siagg(Surv(time, factor(status)) ~ age + sex, lung), "type \"mright\"")
  expect_error(siagg(Surv(time, status) ~ age:strata(sex), lung), "strata\\(\\).*interaction")
  expect_error(siagg(Surv(time, status) ~ age + cluster(inst), lung, cov_type = "HC1"), "cluster\\(\\) sets")
  expect_error(siagg(time ~ age + sex, lung, family = "cox", status = factor(status)), "Say which is the event")
})

detach("package:survival")
