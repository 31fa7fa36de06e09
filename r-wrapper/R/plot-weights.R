draw_weights <- function(view, own) {
  old <- graphics::par(mfrow = c(1, 2))
  on.exit(graphics::par(old))
  if (length(view$names) %in% 2:3) draw_sphere(view, own) else draw_angle(view, own)
  draw_smoothness(view, own)
}

# Draws the unit circle or sphere, and returns the function that places points on it.
outline <- function(names, reach, title, own) {
  names <- shorten(names, 20)
  limits <- c(-reach, reach)
  turn <- seq(0, 2 * pi, length.out = 100)
  if (length(names) == 2) {
    draw(own,
      x = cos(turn), y = sin(turn), type = "l", col = "gray85", asp = 1, xlim = limits, ylim = limits,
      xlab = names[1], ylab = names[2], main = title
    )
    return(function(points) list(x = points[, 1], y = points[, 2]))
  }
  camera <- draw(own,
    x = limits, y = limits, z = matrix(NA_real_, 2, 2), zlim = limits, theta = 30, phi = 25, d = 5,
    xlab = names[1], ylab = names[2], zlab = names[3], main = title, with = graphics::persp
  )
  place <- function(points) grDevices::trans3d(points[, 1], points[, 2], points[, 3], camera)
  for (angle in seq(-5, 6) * pi / 12) {
    graphics::lines(place(cbind(cos(turn) * cos(angle), sin(turn) * cos(angle), sin(angle))), col = "gray88")
    graphics::lines(place(cbind(cos(turn) * cos(angle), cos(turn) * sin(angle), sin(turn))), col = "gray88")
  }
  place
}

draw_sphere <- function(view, own) {
  weight <- view$by_direction
  place <- outline(view$names, 1 + max(weight), "Directions, longer by their weights", own)
  base <- place(view$directions)
  tip <- place(view$directions * (1 + weight))
  graphics::segments(base$x, base$y, tip$x, tip$y, col = fit_colour)
  graphics::points(tip, pch = 16, cex = 0.3 + 0.7 * weight / max(weight), col = fit_colour)
}

draw_angle <- function(view, own) {
  draw(own,
    x = view$angles, y = view$by_direction, type = "h", col = "gray45", ylim = c(0, max(view$by_direction)),
    xlab = "degrees from the index", ylab = "weight", main = "Weight by direction"
  )
  graphics::points(view$angles, view$by_direction, pch = 16, col = fit_colour)
}

draw_smoothness <- function(view, own) {
  draw(own,
    x = 0:ncol(view$grid) + 0.5, y = 0:nrow(view$grid) + 0.5, z = t(view$grid), zlim = c(0, max(view$grid)),
    col = grDevices::hcl.colors(50, "Blues 3", rev = TRUE), axes = FALSE, xlab = view$radius_title,
    ylab = "smoothness", main = "Weight by smoothness", sub = sprintf("the darkest cell weighs %.2g", max(view$grid)),
    with = graphics::image
  )
  graphics::axis(1, seq_along(view$radius_labels), view$radius_labels)
  graphics::axis(2, seq_along(view$smoothness_labels), view$smoothness_labels, las = 1)
  graphics::box()
}

draw_rounds <- function(view, own) {
  count <- length(view$rounds)
  colours <- grDevices::hcl.colors(count + 1, rev = TRUE)[-1]
  if (!length(view$names) %in% 2:3) {
    round <- rep(seq_len(count), lengths(view$round_angles))
    return(draw(own,
      x = unlist(view$round_angles), y = round, col = colours[round], pch = 20, lab = c(5, count - 1 + (count == 1), 7),
      xlab = "degrees from the index", ylab = "round", main = "Preselection"
    ))
  }
  # On the circle each round has its own ring, or the later ones would hide the earlier.
  rings <- 1 + 0.12 * (seq_len(count) - 1) * (length(view$names) == 2)
  place <- outline(view$names, max(rings), "Preselection", own)
  for (k in seq_len(count)) graphics::points(place(view$rounds[[k]] * rings[k]), pch = 20, cex = 0.7, col = colours[k])
  graphics::legend("bottomright", paste("round", seq_len(count)), col = colours, pch = 20, bty = "n", cex = 0.8)
}
