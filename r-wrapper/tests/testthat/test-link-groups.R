skip_if_not(siagg_available())

d <- transform(survey, arm = rep(0:1, 100))
d$y <- d$a + d$b + d$arm * (1 + d$a + d$b) + 0.3 * sin(seq_along(d$a)^2)

test_that("straight links for each group are lm's interactions", {
  fit <- siagg(y ~ a + b | w, d, link_by = arm)
  line <- lm(y ~ (a + b) * arm + w, d)
  effect <- function(model) predict(model, transform(d, arm = 1)) - predict(model, transform(d, arm = 0))
  expect_equal(effect(fit), effect(line), tolerance = 0.05)
  expect_equal(link_contrast(fit, fit$index_values)$link, unname(effect(fit)))
  expect_equal(own_effects(fit, "arm")$estimate, mean(effect(fit)))
  z <- fit$index_values[d$arm == 1]
  expect_equal(link_values(fit, z, group = 1), (fitted(fit) - coef(fit)[["w"]] * d$w)[d$arm == 1], ignore_attr = TRUE)
  expect_lt(test_interaction(fit)$p.value, 1e-6)
  expect_equal(coef(update(fit, link_by = "arm")), coef(fit))
  expect_equal(coef(update(fit, . ~ . + arm, link_by = ~arm)), coef(fit))
  expect_equal(link_band(remove_data(fit), 0, group = 0), link_band(fit, 0, group = 0))
  expect_error(predict(fit, transform(d, arm = 2)), "2", class = "siagg_data_error")
})

test_that("a further index holds the differences, and all is drawn", {
  fit <- siagg(y ~ index(a, b, by = arm) + index(a, b), d)
  expect_equal(unname(slopes(fit)), c(1.5, 1.5, 1, 1), tolerance = 0.1)
  ordered <- siagg(y ~ a + b, transform(d, g = ordered(g)), link_by = g)
  pdf(NULL)
  on.exit(dev.off())
  for (each in list(fit, ordered)) {
    expect_silent(plot(each))
    expect_silent(plot_contrast(each))
    expect_output(print(summary(each)), "has a link")
  }
})

test_that("what cannot be fitted is named", {
  expect_error(siagg(y ~ a, transform(d, g = replace(g, 1:3, "east")), link_by = g), "east", class = "siagg_data_error")
  expect_error(siagg(y ~ a, d, link_by = w), "2 to 20", class = "siagg_data_error")
  expect_error(siagg(y ~ a + b, d, link_by = g, indices = 2), "link_by", class = "siagg_option_error")
  expect_error(siagg(y ~ a + b:g, d, link_by = g), "in an index", class = "siagg_option_error")
})
