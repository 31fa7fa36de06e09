library(testthat)
library(siagg)

test_check("siagg")
