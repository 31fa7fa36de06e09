# Extracted from test-tables.R:23

# prequel ----------------------------------------------------------------------
straight <- local({
  set.seed(1)
  d <- data.frame(age = rnorm(2000, 50, 10), bmi = rnorm(2000, 27, 4), id = rep(1:100, each = 20))
  d$ill <- rbinom(2000, 1, plogis(0.05 * (d$age - 50) + 0.08 * (d$bmi - 27)))
  d$y <- 0.05 * d$age + 0.08 * d$bmi + rnorm(2000) * d$age / 50
  d
})
logit <- list(siagg(ill ~ age + bmi, straight, family = binomial), glm(ill ~ age + bmi, binomial, straight))
line <- list(siagg(y ~ age | bmi, straight), lm(y ~ age + bmi, straight))
table_of <- function(...) modelsummary::modelsummary(..., output = "data.frame", fmt = 8)
cells <- function(table, term, statistic = "estimate") {
  as.numeric(gsub("[()]", "", table[table$term == term & table$statistic == statistic, -(1:3)]))
}

# test -------------------------------------------------------------------------
for (route in c("easystats", "broom")) {
    withr::local_options(modelsummary_get = route)
    for (part in c("estimate", "std.error")) {
      found <- cells(table_of(logit, exponentiate = TRUE), "bmi", part)
      expect_within(found[1], found[2], if (part == "estimate") 0.005 else 0.1)
    }
    expect_within(cells(table_of(line), "age")[1], slopes(line[[1]])[["age"]], 1e-5)
  }
