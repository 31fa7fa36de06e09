# Rscript peers.R TASK FOLDER: runs R's peers, in a process of their own, on the samples that Python wrote there.
# A sample is a file of doubles: n, d, the number of new rows, then X, y and the new rows, by column.

read_sample <- function(path) {
  file <- file(path, "rb")
  on.exit(close(file))
  size <- readBin(file, "double", 3)
  take <- function(rows, columns) matrix(readBin(file, "double", rows * columns), rows, columns)
  list(x = take(size[1], size[2]), y = drop(take(size[1], 1)), new = take(size[3], size[2]))
}

pursuit <- function(smoother) {
  function(s) {
    fit <- ppr(s$x, s$y, nterms = 1, sm.method = smoother)
    c(fit$alpha, predict(fit, s$new))
  }
}

# The profile method of mgcv's ?single.index: optimise the direction around a fixed spline, then a penalised one.
profile_gam <- function(s) {
  deviation <- apply(s$x, 2, sd)
  slopes <- coef(lm(s$y ~ s$x))[-1] * deviation
  pivot <- which.max(abs(slopes))
  direction <- function(free) {
    full <- append(free, 1, pivot - 1)
    full / sqrt(sum(full^2)) / deviation
  }
  smooth <- function(free, k, fixed) {
    z <- drop(s$x %*% direction(free))
    mgcv::gam(y ~ s(z, k = k, fx = fixed, bs = "cr"), data = data.frame(y = s$y, z = z), method = "ML")
  }
  k <- min(25, nrow(s$x) %/% 3)
  free <- slopes[-pivot] / slopes[pivot]
  free <- nlm(function(free) smooth(free, 5, TRUE)$gcv.ubre, free, iterlim = 30)$estimate
  free <- nlm(function(free) smooth(free, k, FALSE)$gcv.ubre, free, iterlim = 30)$estimate
  c(direction(free), predict(smooth(free, k, FALSE), data.frame(z = drop(s$new %*% direction(free)))))
}

# Ichimura's estimator, with the package's defaults. Its optimiser needs columns of one size.
kernel_index <- function(s) {
  options(np.messages = FALSE)
  deviation <- apply(s$x, 2, sd)
  scaled <- function(x) sweep(x, 2, deviation, "/")
  fit <- np::npindex(np::npindexbw(xdat = scaled(s$x), ydat = s$y), exdat = scaled(s$new))
  c(coef(fit) / deviation, fitted(fit))
}

seconds <- function(task) {
  once <- function() {
    start <- Sys.time()
    task()
    as.numeric(Sys.time() - start, units = "secs")
  }
  first <- once()
  if (first > 2) first else median(replicate(min(ceiling(1 / first), 50), once()))
}

# The first column holds the matched sets.
clogit_seconds <- function(s) {
  library(survival)
  seconds(function() clogit(s$y ~ s$x[, -1] + strata(s$x[, 1])))
}

# The first two columns hold the firms and the years. fixest is given every core, as siagg is.
feols_seconds <- function(s) {
  fixest::setFixest_nthreads(0)
  data <- data.frame(s$x, y = s$y)
  formula <- as.formula(paste("y ~", paste(names(data)[3:ncol(s$x)], collapse = " + "), "| X1 + X2"))
  median(replicate(3, seconds(function() fixest::se(fixest::feols(formula, data, cluster = ~X1, notes = FALSE)))))
}

# The first column holds the status.
coxph_seconds <- function(s) {
  seconds(function() vcov(survival::coxph(survival::Surv(s$y, s$x[, 1]) ~ s$x[, -1])))
}

tasks <- list(
  feols_seconds = feols_seconds, coxph_seconds = coxph_seconds, np = kernel_index,
  ppr = pursuit("supsmu"), ppr_gcv = pursuit("gcvspline"), mgcv = profile_gam, clogit_seconds = clogit_seconds,
  ppr_seconds = function(s) seconds(function() ppr(s$x, s$y, nterms = 1))
)
arguments <- commandArgs(TRUE)
for (path in list.files(arguments[2], "[.]in$", full.names = TRUE)) {
  answer <- tryCatch(suppressWarnings(tasks[[arguments[1]]](read_sample(path))), error = function(e) NaN)
  writeBin(as.double(answer), sub("in$", "out", path))
}
