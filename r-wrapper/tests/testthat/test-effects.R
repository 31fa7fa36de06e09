skip_if_not(siagg_available())

d <- transform(survey, income = exp(10 + w / 2), firm = 0:199 %/% 5, event = hits > n / 2)
d$a[3] <- NA
fit <- siagg(y ~ a + I(a^2) + splines::ns(b, 2) + log(income) | g + a:g, d)
events <- siagg(event ~ a + b | g, d, family = binomial)
mean_at <- function(fit, ..., rows = TRUE) mean(predict(fit, transform(d, ...)[rows, ]), na.rm = TRUE)

test_that("effects are finite differences of predict", {
  effects <- own_effects(fit)
  expect_named(effects, c("variable", "contrast", "estimate", "se", "pvalue", "lower", "upper", "model"))
  expect_equal(effects$estimate[order(match(effects$variable, c("a", "b", "income", "g")))], c(
    (mean_at(fit, a = a + 1e-6) - mean_at(fit, a = a - 1e-6)) / 2e-6,
    (mean_at(fit, b = b + 1e-6) - mean_at(fit, b = b - 1e-6)) / 2e-6,
    (mean_at(fit, income = income + 0.01) - mean_at(fit, income = income - 0.01)) / 0.02,
    mean_at(fit, g = "south") - mean_at(fit, g = "north"), mean_at(fit, g = "west") - mean_at(fit, g = "north")
  ), tolerance = 1e-4)
  grouped <- own_effects(fit, "a", by = "g", at = list(a = 0:1))
  west <- d$g == "west" & !is.na(d$a)
  expected <- (mean_at(fit, a = 1 + 1e-6, rows = west) - mean_at(fit, a = 1 - 1e-6, rows = west)) / 2e-6
  expect_equal(grouped$estimate[grouped$g == "west" & grouped$a == 1], expected, tolerance = 1e-4)
  change <- own_difference(fit, transform(d, g = "north"), transform(d, g = "west"))
  expect_equal(change[3:7], effects[effects$contrast == "west - north", 3:7], ignore_attr = TRUE)
  log_mean <- function(factor) mean(log(predict(events, transform(d, b = b * factor))), na.rm = TRUE)
  expect_equal(own_effects(events, "b", kind = "elasticity")$estimate, diff(
    sapply(1 + -1:1 * 1e-6, log_mean), 2
  ) / 2e-6,
    tolerance = 1e-4
  )
  expect_warning(marginal_effects(fit), "'a', 'b', 'g' feeds.*average_effects")
  expect_error(own_effects(fit, "height"), "height")
})

test_that("effects come in the formula's order, and step both ways wherever the formula allows", {
  students <- na.omit(MASS::survey[c("Height", "Wr.Hnd", "Age", "Pulse", "Sex")])
  heights <- siagg(Height ~ Wr.Hnd + Age + Pulse + Sex, students)
  effects <- own_effects(heights)
  expect_equal(effects$variable, c("Wr.Hnd", "Age", "Pulse", "Sex"))
  shifted <- function(step) mean(predict(heights, transform(students, Wr.Hnd = Wr.Hnd + step)))
  expect_equal(effects$estimate[1], (shifted(1e-6) - shifted(-1e-6)) / 2e-6, tolerance = 1e-6)
  ending <- siagg(Height ~ sqrt(Pulse - 35) + splines::bs(Wr.Hnd, 3), students)
  expect_no_warning(own_effects(ending, "Wr.Hnd"))
  expect_warning(own_effects(ending, "Pulse"), "infinite", class = "siagg_effects_warning") # the least is 35
})

test_that("terms and nested fits get Wald tests", {
  expected <- wald_test(events, "gsouth = gwest = 0")$p.value
  smaller <- siagg(event ~ a + b, d, family = binomial)
  expect_equal(wald_test_terms(events)["g", 3], expected)
  expect_equal(anova(smaller, events)[2, 5], expected)
  expect_equal(car::Anova(events)["g", 3], expected)
  dropped <- drop1(events, test = "Chisq")
  expect_equal(unlist(dropped["g", c(3, 5)]), c(AIC(smaller), expected), ignore_attr = TRUE)
  square <- siagg(y ~ a + poly(b, 2), d)
  expect_equal(anova(siagg(y ~ a + b, d), square)[2, 5], tidy(square)$p.value[3], tolerance = 0.01)
  expect_error(anova(smaller, siagg(event ~ a | b + g, d, family = binomial)), "not nested")
  one_term <- siagg(y ~ poly(b, 2) | w, d)
  expect_equal(wald_test_terms(one_term)[1, 3], test_index(one_term)$p.value)
  expect_equal(tidy(events)$component, c("index", "index", "linear", "linear"))
})

test_that("sandwich's covariances are the fit's own", {
  expect_equal(sandwich::vcovHC(events), vcov(events))
  expect_equal(sandwich::sandwich(events), vcov(events, type = "HC0"))
  expect_equal(sandwich::vcovCL(events, cluster = ~firm), vcov(events, cluster = ~firm))
  expect_equal(sandwich::NeweyWest(events, lag = 0, prewhite = FALSE), sandwich::sandwich(events))
  expect_true(all(diag(sandwich::NeweyWest(fit)) > 0))
})

test_that("with a straight link, the rows' measures are lm's", {
  line <- transform(survey, y = a - b + w)
  ours <- siagg(y ~ a + b, line)
  theirs <- lm(y ~ a + b, line)
  expect_lt(median(abs(hatvalues(update(ours, smoothness = 2)) / hatvalues(theirs) - 1)), 0.25)
  expect_gt(cor(cooks.distance(ours), cooks.distance(theirs), method = "spearman"), 0.95)
  line["odd", c("a", "b", "y")] <- c(20, 0, -60)
  expect_warning(siagg(y ~ a + b, line), "row\\(s\\) odd:", class = "siagg_influence_warning")
  expect_equal(sum(residuals(events, "deviance")^2), deviance(events))
  draws <- simulate(ours, 200, seed = 1)
  expect_equal(sd(as.matrix(draws) - fitted(ours)), sigma(theirs), tolerance = 0.05)
  expect_identical(draws, simulate(ours, 200, seed = 1))
  expect_equal(mean(as.matrix(simulate(events, 100))), mean(fitted(events)), tolerance = 0.05)
})

test_that("emmeans and insight agree with predict", {
  new <- data.frame(a = 0.5, b = -1, income = 2e4, g = c("north", "south", "west"))
  expected <- predict(fit, new, se.fit = TRUE)
  found <- summary(emmeans::emmeans(fit, ~g, at = as.list(new[1, 1:3])))
  expect_equal(c(found$emmean, found$SE), c(expected$fit, expected$se.fit), ignore_attr = TRUE)
  found <- summary(emmeans::emmeans(events, ~g, at = as.list(new[1, 1:2]), type = "response"))
  expect_equal(c(found$prob, found$SE), unlist(predict(events, new, se.fit = TRUE)[1:2]), ignore_attr = TRUE)
  trend <- summary(emmeans::emtrends(fit, ~g, "a", at = as.list(new[1, 1:3]), delta.var = 1e-5))
  direct <- own_effects(fit, "a", at = lapply(new, unique))
  expect_equal(trend$a.trend, direct$estimate, tolerance = 1e-3)
  expect_equal(trend$SE, direct$se, tolerance = 0.05)
  counts <- siagg(hits ~ a + b + offset(log(n)), d, family = poisson)
  found <- summary(emmeans::emmeans(counts, ~a, at = list(a = 1, b = 0), offset = log(3)))
  expect_equal(found$emmean, predict(counts, list(a = 1, b = 0, n = 3), type = "link"), ignore_attr = TRUE)
  found <- as.data.frame(insight::get_predicted(fit, new, ci = 0.9))
  expect_equal(found$CI_low, predict(fit, new, interval = "confidence", level = 0.9)[, 2], ignore_attr = TRUE)
})

test_that("the effect plots and ggplots draw", {
  pdf(NULL)
  on.exit(dev.off())
  for (name in c("a", "g")) expect_silent(plot_effect(events, name, by = d$firm > 19))
  expect_silent(plot(events))
  for (
    picture in list(ggplot2::autoplot(fit), ggplot2::autoplot(fit, "slopes"), ggplot2::autoplot(fit, variable = "g"))
  ) {
    expect_silent(print(picture))
  }
})
