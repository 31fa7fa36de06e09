library(siagg)

# Dollars beside a dummy, whole numbers, a mass of zeros and skew, in a panel with gaps.
people <- local({
  set.seed(29)
  n <- 600
  d <- data.frame(
    age = sample(20:65, n, TRUE), income = round(exp(rnorm(n, 10, 0.6))), visits = rpois(n, 1.2) * rbinom(n, 1, 0.6),
    smoker = rbinom(n, 1, 0.3), region = factor(sample(c("north", "south", "west"), n, TRUE)),
    id = 7 * rep(1:60, each = 10), year = rep(2001:2010, 60), w = runif(n, 0.5, 2)
  )
  z <- (d$age - 42) / 16 - 0.8 * (log(d$income) - 10) + 0.2 * d$visits + 0.4 * d$smoker
  eta <- tanh(z) + 0.3 * z + 0.3 * (d$region == "west")
  d$y <- eta + rep(rnorm(60, sd = 0.4), each = 10) + rnorm(n, sd = 0.5)
  d$ill <- rbinom(n, 1, plogis(1.5 * eta))
  d$count <- rnbinom(n, 4, mu = exp(0.5 + 0.7 * eta))
  d$cost <- rgamma(n, 3, 3 / exp(6 + 0.6 * eta))
  d$claim <- d$cost * (d$count > 0)
  d$time <- rexp(n, exp(eta))
  d$died <- rbinom(n, 1, 0.7)
  d$income[c(5, 90)] <- NA
  d
})

fit_of <- function(response, ...) {
  formula <- stats::reformulate("age + log(income) + visits + smoker | region", str2lang(response))
  eval(as.call(c(quote(siagg), formula, quote(people), eval(substitute(alist(...))))))
}

expect_within <- function(found, expected, share, label = deparse1(substitute(found))) {
  expect_length(unlist(found), length(unlist(expected)))
  expect_lt(max(abs(unlist(found) / unlist(expected) - 1)), share, label = label)
}

errors_of <- function(covariance) sqrt(diag(covariance))
