skip_if_not(siagg_available())

d <- local({
  set.seed(11)
  d <- data.frame(a = rnorm(500), b = rnorm(500), c = rnorm(500), age = runif(500, 20, 80), g = gl(2, 1, 500))
  transform(d, y = tanh(a + b - c / 8) + sin(age / 10) + (g == 2) + 0.2 * rnorm(500))
})

test_that("index() terms give mgcv's smooth beside an index", {
  fit <- siagg(y ~ index(a, b, c) + index(age) | g, d, signs = c(a = 1, b = 1, c = 1))
  expect_equal(fit$indices, cbind(c(a = 0.707, b = 0.707, c = 0, age = 0), c(0, 0, 0, 1)), tolerance = 0.05)
  expect_equal(sum(fit$shares[1:3]), 1)
  smooth <- predict(mgcv::gam(y ~ s(I(a + b)) + s(age) + g, data = d), type = "terms")[, "s(age)"]
  expect_lt(sd(link_values(fit, d$age * fit$indices["age", 2], term = 2) - smooth), 0.03)
  expect_equal(predict(remove_data(fit), d[1:3, ]), fitted(fit)[1:3])
  expect_equal(own_effects(fit, "g")$estimate, coef(fit)[["g2"]])
  expect_equal(nrow(link_band(fit, term = 2)), 200)
  expect_output(print(summary(fit)), "Slopes of term 2")
  expect_equal(ncol(update(fit, . ~ . - g)$indices), 2)
  expect_equal(rownames(drop1(fit))[-1], c("a", "b", "c", "age", "g"))
})

test_that("the number of indices is chosen, and the usual methods work", {
  expect_match(test_single_index(siagg(y ~ a + b + age | g, d))$method, "indices")
  fit <- siagg(y ~ a + b + c + age | g, d, indices = "auto")
  expect_equal(dim(predict(fit, d[1:3, ], type = "index")), c(3, 2))
  expect_equal(marginal_effects(fit)$term, c("a", "b", "c", "age", "g2"))
  expect_equal(tidy(fit)$term, names(coef(fit)))
  indices <- c("index(a, b, c, age)[1]", "index(age)[2]")
  expect_equal(rownames(wald_test_terms(fit)), c("a", "b", "c", "age", "g", indices))
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(fit))
  expect_error(siagg(y ~ a + b, d, indices = 2, method = "split"), "indices")
})

test_that("a prior selects among more columns than rows", {
  set.seed(5)
  wide <- data.frame(matrix(rnorm(100 * 150), 100))
  wide$y <- tanh(wide$X3 - wide$X7) + 0.1 * rnorm(100)
  fit <- siagg(y ~ ., wide, method = "regularized", prior = "sparse")
  expect_true(all(c("X3", "X7") %in% fit$selected) && length(fit$selected) < 8)
  expect_equal(unname(selection_frequency(bootstrap_index(fit, 3))["X3"]), 1)
  expect_output(print(summary(fit)), "leading slopes")
  expect_equal(ncol(predict(fit, wide[1:2, ], interval = "prediction")), 3)
  expect_error(siagg(y ~ ., wide), "regularized")
})
