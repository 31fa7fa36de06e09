skip_if_not(siagg_available())

trial <- transform(survey, t = rep(0:1, 100), design = exp(a / 2), unit = rep(1:50, each = 4))
trial <- transform(trial, y = y + t * (1 + a), male = unit %% 2, b = replace(b, 7, NA))

test_that("a difference weighs each row by its own weight", {
  fit <- siagg(y ~ a + b | t + t:a, trial, prob_weights = design)
  tables <- list(trial, na.omit(trial), trial[order(trial$w), ], trial[trial$g == "west", ], transform(trial, a = w))
  for (rows in tables) {
    before <- transform(rows, t = 0)
    after <- transform(rows, t = 1)
    gain <- predict(fit, after) - predict(fit, before)
    expect_equal(own_difference(fit, before, after)$estimate, weighted.mean(gain, rows$design, na.rm = TRUE))
    found <- own_difference(fit, before, after[rev(seq_len(nrow(rows))), ], weights = rows$n)
    expect_equal(found$estimate, weighted.mean(gain, rows$n, na.rm = TRUE))
  }
})

test_that("a variable that the fixed effects or the matching determine has no effect", {
  trial$case <- trial$y == ave(trial$y, trial$unit, FUN = max)
  fits <- suppressWarnings(list(
    siagg(y ~ a + b | t + t:male, trial, absorb = ~unit),
    siagg(case ~ w + b + strata(unit) | t + t:male, trial, family = binomial)
  ))
  for (fit in fits) {
    expect_warning(effects <- average_effects(fit, "male"), "not identified")
    expect_true(all(is.na(effects[c("estimate", "se", "pvalue")])))
    women <- transform(trial, male = 0)
    expect_warning(found <- average_difference(fit, women, transform(women, male = 1)), "identified")
    expect_true(is.na(found$estimate))
  }
})

test_that("padded or wholly missing labels are refused wherever labels are taken", {
  takers <- list(
    function(d) siagg(y ~ a + b, d, absorb = ~g),
    function(d) siagg(y ~ a + b, d, link_by = ~g),
    function(d) siagg(y ~ a + b + cluster(g), d),
    function(d) siagg(survival::Surv(exp(y)) ~ a + b + strata(g), d)
  )
  for (taker in takers) {
    expect_error(taker(transform(survey, g = paste0(g, c("", " ")))), "padding", class = "siagg_error")
    expect_error(taker(transform(survey, g = NA)), "missing|complete", class = "siagg_error")
  }
})

test_that("a protective exposure has an odds ratio below 1, however the index is held", {
  formula <- cbind(n - hits, hits) ~ a + b
  ratios <- exp(slopes(siagg(formula, survey, family = binomial, signs = 1)))
  expect_equal(ratios, exp(coef(glm(formula, binomial, survey)))[-1], tolerance = 0.15)
})

test_that("a renumbered table is paired by position, and a frame's own weights count", {
  fit <- siagg(y ~ a + b | t + t:a, trial, prob_weights = design)
  before <- transform(trial[order(trial$a), ], t = 0, design = 1 / design)
  after <- `row.names<-`(transform(before, t = 1), NULL)
  gain <- predict(fit, after) - predict(fit, before)
  expect_equal(own_difference(fit, before, after)$estimate, weighted.mean(gain, before$design, na.rm = TRUE))
})
