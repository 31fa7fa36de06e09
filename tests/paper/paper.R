# Section 2 of Gaiffas and Lecue (2007), slowly and literally: the oracle for fit_split().

bandwidth <- function(z, x, s, radius, sigma) {
  distance <- abs(z - x)
  # The count is a step function, so the least h is a distance or the root for some count.
  candidates <- c(distance, (sigma / (radius * sqrt(seq_along(z))))^(1 / s))
  count <- findInterval(candidates, sort(distance))
  min(candidates[radius * candidates^s * sqrt(count) >= sigma * (1 - 1e-13)], 1)
}

local_fit <- function(z, y, x, h, degree) {
  inside <- abs(z - x) <= h
  if (length(unique(z[inside])) <= degree) {
    return(0)
  }
  centre <- mean(z[inside])
  width <- max(abs(z[inside] - centre), 1e-300)
  powers <- function(at) outer((at - centre) / width, 0:degree, `^`)
  drop(powers(x) %*% lm.fit(powers(z[inside]), y[inside], tol = 1e-14)$coefficients)
}

weak <- function(z, y, at, s, radius, sigma, degree) {
  h <- vapply(at, function(x) bandwidth(z, x, s, radius, sigma), 0)
  list(values = mapply(function(x, h) local_fit(z, y, x, h, degree), at, h), bandwidths = h)
}

half_sphere <- function(d, step) {
  # `shrink` is the product of the cosines of the angles already chosen.
  descend <- function(k, shrink) {
    if (k == 1) {
      return(matrix(shrink))
    }
    spacing <- if (k == d) acos(1 - step^2 / 2) else step / max(abs(shrink), 1e-12)
    angles <- seq(0, max(pi - spacing / 2, 0), by = spacing)
    do.call(rbind, lapply(angles, function(phi) cbind(descend(k - 1, shrink * cos(phi)), shrink * sin(phi))))
  }
  descend(d, 1)
}

# A row a point of `at`; a column a weak estimator, the radius changing fastest and the direction slowest.
family <- function(x, y, at, directions, p) {
  grid <- expand.grid(radius = p$radius, s = p$smoothness, direction = seq_len(nrow(directions)))
  columns <- Map(function(radius, s, k) {
    values <- weak(drop(x %*% directions[k, ]), y, drop(at %*% directions[k, ]), s, radius, p$sigma, p$degree)$values
    pmax(-p$bound, pmin(p$bound, values))
  }, grid$radius, grid$s, grid$direction)
  do.call(cbind, columns)
}

risks_and_values <- function(x, y, learning, at, directions, p) {
  values <- family(x[!learning, , drop = FALSE], y[!learning], rbind(x[learning, , drop = FALSE], at), directions, p)
  first <- seq_len(sum(learning))
  list(risks = colSums((y[learning] - values[first, , drop = FALSE])^2), values = values[-first, , drop = FALSE])
}

gibbs <- function(risks, temperature) {
  proportions(exp(-temperature * (risks - min(risks))))
}

preselection <- function(x, y, learning, p) {
  d <- ncol(x)
  if (d == 1) {
    return(matrix(1))
  }
  step <- (2 * d * nrow(x))^(-1 / (2 * (d - 1)))
  directions <- half_sphere(d, step)
  while (step > p$step) {
    risks <- risks_and_values(x, y, learning, NULL, directions, p)$risks
    best <- directions[ceiling(which.min(risks) / (length(risks) / nrow(directions))), ]
    step <- step / 2
    directions <- half_sphere(d, step)
    distance <- sqrt(pmax(2 - 2 * abs(directions %*% best), 0))
    directions <- directions[distance <= 2 * step * (1 + 1e-9), , drop = FALSE]
  }
  directions
}

paper_fit <- function(x, y, learning, at, temperature, p) {
  directions <- preselection(x, y, learning, p)
  parts <- risks_and_values(x, y, learning, at, directions, p)
  weights <- gibbs(parts$risks, temperature)
  list(directions = directions, risks = parts$risks, weights = weights, predictions = drop(parts$values %*% weights))
}

leave_one_out <- function(x, y, learning, temperatures, p) {
  directions <- preselection(x, y, learning, p)
  errors <- sapply(seq_along(y), function(i) {
    parts <- risks_and_values(x[-i, , drop = FALSE], y[-i], learning[-i], x[i, ], directions, p)
    sapply(temperatures, function(temperature) (y[i] - parts$values %*% gibbs(parts$risks, temperature))^2)
  })
  rowMeans(errors)
}
