fit_colour <- "#0b5fa5"

#' Plot a fit
#'
#' @param x A fit from [siagg()].
#' @param which `"link"`: the curve, the data and a 95% pointwise band. `"weights"`: over directions and smoothness
#'   side by side; `"sphere"` (two or three regressors), `"angle"` and `"smoothness"` are its single views.
#'   `"diagnostics"`: four views of the residuals. After `method = "split"`, also `"temperature"` and the
#'   preselection's `"rounds"`.
#' @param ... Graphical parameters, such as `main` or `xlab`.
#' @return `x`, invisibly.
#' @examples
#' fit <- siagg(Ozone^(1 / 3) ~ Temp + Wind + Solar.R, airquality)
#' plot(fit)
#' plot(fit, "weights")
#' plot(fit, "diagnostics")
#' @export
plot.siagg <- function(x, which = c(
                         "link", "weights", "diagnostics", "temperature", "sphere", "angle", "smoothness", "rounds"
                       ), ...) {
  which <- match.arg(which)
  own <- list(...)
  view <- function(name, ...) call_python("view", list(name = name, ...), x)
  weights <- function(kind = NULL) view("weights", kind = kind)
  switch(which,
    link = draw_link(view("link"), own),
    weights = draw_weights(weights(), own),
    diagnostics = draw_diagnostics(view("diagnostics"), own),
    temperature = draw_temperature(view("temperature"), x$temperature, own),
    sphere = draw_sphere(weights(which), own),
    angle = draw_angle(weights(which), own),
    smoothness = draw_smoothness(weights(which), own),
    rounds = draw_rounds(weights(which), own)
  )
  invisible(x)
}

# The user's own graphical parameters win over the plot's.
draw <- function(own, ..., with = graphics::plot) {
  do.call(with, utils::modifyList(list(...), own))
}

draw_points <- function(own, x, y, ...) {
  many <- length(x) > 1000
  colour <- grDevices::gray(0.45, if (many) 0.25 else 0.6)
  draw(own, x = x, y = y, pch = 16, cex = if (many) 0.4 else 0.7, col = colour, ...)
}

shorten <- function(text, width) {
  ifelse(nchar(text) > width, paste0(substr(text, 1, width - 3), "..."), text)
}

draw_link <- function(view, own) {
  draw_points(own, view$points_z, view$points_y,
    xlim = range(view$z), ylim = unlist(view$limits), sub = view$note,
    xlab = shorten(view$x_label, 75), ylab = shorten(view$y_label, 55)
  )
  if (!is.null(view$lower)) {
    shade <- grDevices::adjustcolor(fit_colour, 0.2)
    graphics::polygon(c(view$z, rev(view$z)), c(view$lower, rev(view$upper)), col = shade, border = NA)
  }
  graphics::lines(view$z, view$curve, col = fit_colour, lwd = 2)
}

draw_diagnostics <- function(panels, own) {
  old <- graphics::par(mfrow = c(2, 2), mar = c(4, 4, 2.5, 1))
  on.exit(graphics::par(old))
  for (panel in panels) {
    draw_points(own, panel$x, panel$y, main = panel$title, xlab = panel$x_label, ylab = panel$y_label)
    graphics::lines(panel$line_x, panel$line_y, col = fit_colour, lwd = 2)
  }
}

draw_temperature <- function(path, chosen, own) {
  finite <- is.finite(path[, 1])
  draw(own,
    x = path[finite, 1], y = path[finite, 2], ylim = range(path[, 2]), type = "o", pch = 20, col = fit_colour,
    xlab = "temperature", ylab = "mean squared leave-one-out error"
  )
  graphics::abline(v = chosen[is.finite(chosen)], h = path[!finite, 2], lty = 2)
}
