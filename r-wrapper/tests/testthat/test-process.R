skip_if_not(siagg_available())

fit <- siagg(y ~ a + poly(b, 2) | g, survey)

test_that("a fit survives saveRDS, and Python starts only when it is needed", {
  path <- normalizePath(tempfile(), "/", mustWork = FALSE)
  saveRDS(list(fit = fit, data = survey[1, ]), path)
  output <- in_new_process(c(
    sprintf("saved <- readRDS('%s'); invisible(capture.output(saved$fit))", path),
    "writeLines(format(reticulate::py_available()))",
    "writeLines(format(predict(saved$fit, saved$data), digits = 15))"
  ))
  expect_equal(output[1], "FALSE")
  expect_equal(as.numeric(output[2]), fitted(fit)[[1]])
})

test_that("a fit saved in format version 1 still works", {
  saved <- readRDS(test_path("fixtures", "v1.rds"))
  intervals <- predict(saved$fit, saved$newdata, interval = "confidence")
  expect_equal(intervals[, 1], saved$intervals[, 1])
  # An R object's errors are worked out from its rows when they are asked for, and the index's have been corrected.
  expect_equal(intervals, saved$intervals, tolerance = 0.005)
  expect_equal(summary(saved$fit)$coefficients[, 1], saved$coefficients[, 1])
  expect_equal(summary(saved$fit)$coefficients[4, ], saved$coefficients[4, ], tolerance = 0.05)
})

test_that("fits saved in later format versions still work", {
  for (file in c("v2.rds", "v3.rds", "v4.rds", "v5.rds")) {
    saved <- readRDS(test_path("fixtures", file))
    expect_equal(predict(saved$fit, saved$newdata, interval = "confidence"), saved$intervals, tolerance = 0.005)
    expect_equal(coef(saved$fit), saved$coefficients)
  }
})

test_that("a large fit predicts the same from its small copy", {
  large <- simulate_index(10000, 3)
  fit <- siagg(y ~ ., large)
  expect_lt(length(fit$small_state), length(fit$state) / 5)
  expect_equal(predict(fit, large[1:3, ]), fitted(fit)[1:3])
})

test_that("a fit without its data still predicts", {
  small <- remove_data(fit)
  expect_equal(predict(small, survey, interval = "prediction"), predict(fit, survey, interval = "prediction"))
  expect_lt(object.size(small), object.size(fit) * 1.5)
  expect_error(residuals(small), "remove_data")
  expect_error(predict(replace(fit, "state", list(fit$state[1:100])), survey), "cut short")
})

test_that("forked workers can fit", {
  skip_on_os("windows")
  large <- simulate_index(80000, 3)
  expected <- coef(siagg(y ~ ., large))
  for (found in parallel::mclapply(1:2, function(i) coef(siagg(y ~ ., large)), mc.cores = 2)) {
    expect_identical(found, expected)
  }
})

test_that("an interrupt stops a fit that would take hours, and R goes on", {
  skip_on_os("windows")
  output <- in_new_process(c(
    "d <- simulate_index(4000, 4)",
    "system(sprintf('(sleep 2; kill -INT %d)', Sys.getpid()), wait = FALSE)",
    "tryCatch(siagg(y ~ ., d, method = 'split', splits = 10000), interrupt = function(i) writeLines('stopped'))",
    "writeLines(class(siagg(y ~ ., d)))"
  ))
  expect_equal(tail(output, 2), c("stopped", "siagg"))
})

test_that("a missing or mismatched Python package is explained", {
  attempt <- "tryCatch(siagg(mpg ~ wt, mtcars), siagg_error = function(e) writeLines(conditionMessage(e)))"
  missing <- in_new_process(c("reticulate::py_run_string('import sys; sys.modules[\"siagg\"] = None')", attempt))
  expect_match(missing, "cannot be loaded.*install_siagg", all = FALSE)
  other <- in_new_process(c("reticulate::py_run_string('import siagg._bridge as b; b.PROTOCOL = 0')", attempt))
  expect_match(other, "do not match.*install_siagg", all = FALSE)
})

test_that("siagg is never installed by its bare name", {
  expect_true(all(c("setup.py", "siagg/_lpe.pyx") %in% list.files(copy_of_source(tempfile()), recursive = TRUE)))
  expect_error(install_siagg("siagg"), "source")
  expect_equal(pip_target("git@example.org:a/siagg.git"), "git+ssh://git@example.org/a/siagg.git")
})
