skip_if_not(siagg_available())
skip_if_not_installed("Matrix")

scan <- function(rows = 3000, columns = 100) {
  set.seed(1)
  x <- Matrix::sparseMatrix(rep(seq_len(rows), 3), sample(columns, 3 * rows, TRUE), x = 1)
  w <- rnorm(rows)
  list(x = x, w = w, y = 2 * tanh(as.vector(x %*% rnorm(columns))) + w + 0.3 * rnorm(rows))
}

test_that("a sparse matrix gives the dense one's fit, and stays sparse", {
  data <- scan()
  data$y[3] <- NA
  colnames(data$x) <- paste0("c", 1:100)
  dense_data <- replace(data, "x", list(as.matrix(data$x)))
  fit <- siagg(y ~ x | w, data, subset = w < 2, method = "regularized", prior = "ridge")
  dense <- siagg(y ~ x | w, dense_data, subset = w < 2, method = "regularized", prior = "ridge")
  expect_equal(coef(fit), coef(dense))
  expect_equal(predict(fit, data), predict(dense, dense_data))
  expect_equal(predict(dense, data), predict(fit, dense_data))
  expect_equal(predict(remove_data(fit), data), predict(fit, data))
  expect_equal(marginal_effects(fit), marginal_effects(dense))
  expect_equal(average_effects(fit, "w"), average_effects(dense, "w"))
  expect_s4_class(model.matrix(fit), "sparseMatrix")
  expect_lt(length(fit$state), 0.5 * 8 * prod(dim(data$x)))
  expect_output(print(summary(fit)), "Weight by prior")
  expect_equal(predict(fit, replace(data, "x", list(data$x[, 100:1]))), predict(fit, data))
  data$x[5, 1] <- NA
  expect_equal(unname(which(is.na(predict(fit, data)))), 5)
})

test_that("the default method takes a sparse matrix, and misuse is named", {
  data <- scan(400, 6)
  x <- data$x[, -1]
  fit <- siagg(data$y ~ x + data$w)
  expect_equal(unname(coef(fit)), unname(coef(siagg(data$y ~ as.matrix(x) + data$w))))
  expect_error(siagg(y ~ log1p(x), data), "term by itself", class = "siagg_data_error")
  expect_error(siagg(y ~ x:w, data), "interaction", class = "siagg_data_error")
  expect_error(siagg(y ~ ., data$x), "in the formula", class = "siagg_data_error")
})

test_that("a regularized fit has effects, with intervals from the bootstrap", {
  fit <- siagg(mpg ~ wt + hp + am, mtcars, method = "regularized", prior = "ridge")
  plain <- average_effects(fit, "am")
  expect_equal(plain$estimate, mean(predict(fit, transform(mtcars, am = 1)) - predict(fit, transform(mtcars, am = 0))))
  expect_true(is.na(plain$se))
  resampled <- average_effects(fit, "wt", bootstrap = 5)
  expect_true(resampled$upper < 0 && is.na(resampled$pvalue))
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot_effect(fit, "wt", by = "am"))
})
