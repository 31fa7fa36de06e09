# Draws the panels that siagg/_report/panels.py describes, in base graphics and in ggplot2.

line_colours <- c("#0b5fa5", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black")
fit_colour <- line_colours[1]
bands <- list(list("outer_lower", "outer_upper", 0.1), list("lower", "upper", 0.22))

# The user's own graphical parameters win over the plot's.
draw <- function(own, ..., with = graphics::plot) {
  do.call(with, utils::modifyList(list(...), own))
}

shorten <- function(text, width) {
  ifelse(nchar(text) > width, paste0(substr(text, 1, width - 3), "..."), text)
}

# The panel with its heights on the drawn scale, each line given a colour, and side by side lines moved apart.
as_drawn <- function(panel) {
  scale <- panel$compression
  height <- function(y) if (is.null(scale) || is.null(y)) y else asinh((y - scale$centre) / scale$width)
  count <- length(panel$lines)
  panel$lines <- Map(function(line, k) {
    heights <- setdiff(names(Filter(Negate(is.null), line)), c("x", "label"))
    line[heights] <- lapply(line[heights], height)
    if (!is.null(panel$levels) && !panel$sideways) line$x <- line$x + 0.3 * (k - (count + 1) / 2) / count
    c(line, colour = line_colours[(k - 1) %% length(line_colours) + 1])
  }, panel$lines, seq_len(count))
  panel$y <- height(panel$y)
  panel$y_limits <- height(panel$y_limits)
  if (!is.null(panel$reference)) panel$reference <- c(height(panel$reference[[1]]), panel$reference[[2]])
  if (!is.null(scale)) {
    panel$ticks <- stats::setNames(height(scale$ticks), format(scale$ticks, trim = TRUE, drop0trailing = TRUE))
    panel$y_label <- paste(panel$y_label, "(asinh scale)")
  }
  panel
}

draw_line <- function(line, panel) {
  if (is.null(panel$levels)) {
    for (band in Filter(function(band) !is.null(line[[band[[1]]]]), bands)) {
      shade <- grDevices::adjustcolor(line$colour, band[[3]])
      graphics::polygon(c(line$x, rev(line$x)), c(line[[band[[1]]]], rev(line[[band[[2]]]])), col = shade, border = NA)
    }
    graphics::lines(line$x, line$y, col = line$colour, lwd = 2)
  } else if (panel$sideways) {
    if (!is.null(line$lower)) graphics::segments(line$lower, line$x, line$upper, col = line$colour)
    graphics::points(line$y, line$x, pch = 16, col = line$colour)
  } else {
    if (!is.null(line$lower)) graphics::segments(line$x, line$lower, y1 = line$upper, col = line$colour)
    graphics::points(line$x, line$y, pch = 16, col = line$colour)
  }
}

draw_frame <- function(panel, own) {
  across <- range(
    panel$x, lapply(panel$lines, `[[`, "x"), if (!is.null(panel$levels)) c(-0.5, length(panel$levels) - 0.5)
  )
  heights <- lapply(panel$lines, function(line) unlist(line[c("y", "lower", "upper", "outer_lower", "outer_upper")]))
  up <- range(panel$y, heights, if (panel$sideways) 0, finite = TRUE)
  if (!is.null(panel$y_limits)) up <- panel$y_limits
  if (panel$sideways) {
    draw(own, x = NA, xlim = up, ylim = rev(across), xlab = panel$y_label, ylab = "", yaxt = "n")
    return(graphics::axis(2, seq_along(panel$levels) - 1, shorten(unlist(panel$levels), 24), las = 1))
  }
  many <- length(panel$x) > 1000
  room <- floor((graphics::par("fin") - 0.8) / graphics::strwidth("e", "inches")) + 6 # in letters
  draw(own,
    x = panel$x, y = panel$y, xlim = across, ylim = up, pch = 16, cex = if (many) 0.55 else 0.7,
    col = grDevices::gray(0.45, if (many) 0.35 else 0.6), main = panel$title, sub = panel$note,
    cex.main = min(1.2, 0.85 * room[1] / nchar(panel$title)), cex.sub = min(0.8, room[1] / nchar(panel$note)),
    xlab = shorten(panel$x_label, room[1]), ylab = shorten(panel$y_label, room[2]),
    xaxt = if (is.null(panel$levels)) "s" else "n", yaxt = if (is.null(panel$ticks)) "s" else "n"
  )
  if (!is.null(panel$levels)) graphics::axis(1, seq_along(panel$levels) - 1, unlist(panel$levels))
  if (!is.null(panel$ticks)) graphics::axis(2, panel$ticks, names(panel$ticks))
}

draw_panel <- function(panel, own) {
  draw_frame(panel, own)
  for (line in panel$lines) draw_line(line, panel)
  if (!is.null(panel$rug)) graphics::rug(panel$rug, 0.02, col = "gray45", quiet = TRUE)
  if (panel$sideways) {
    graphics::abline(v = 0, lty = 2)
  } else if (!is.null(panel$reference)) {
    graphics::abline(panel$reference[1], panel$reference[2], lty = 2)
  }
  draw_key(panel$lines)
}

# Above the frame, where it covers nothing.
draw_key <- function(lines) {
  key <- function(...) graphics::legend("bottom", ..., bty = "n", cex = 0.8, xpd = NA, inset = c(0, 1))
  part <- function(name) vapply(lines, `[[`, "", name)
  if (length(lines) > 1) {
    across <- min(length(lines), if (max(nchar(part("label"))) > 10) 2 else 5)
    key(legend = shorten(part("label"), 28), col = part("colour"), lwd = 2, ncol = across)
  } else if (length(lines) && !is.null(lines[[1]]$outer_lower)) {
    shades <- vapply(c(0.3, 0.1), grDevices::adjustcolor, "", col = part("colour"))
    key(legend = c("95% pointwise", "simultaneous"), fill = shades, border = NA, ncol = 2)
  }
}

draw_panels <- function(panels, own) {
  old <- if (length(panels) > 1) {
    across <- if (length(panels) > 6) 3 else 2
    graphics::par(mfrow = c(ceiling(length(panels) / across), across), mar = c(5, 4, 3, 1))
  } else if (panels[[1]]$sideways) {
    graphics::par(mar = c(5, 2 + 0.45 * max(nchar(shorten(unlist(panels[[1]]$levels), 24))), 2, 1))
  }
  on.exit(graphics::par(old))
  for (panel in panels) draw_panel(as_drawn(panel), own)
}

gg_line <- function(line, panel) {
  rows <- as.data.frame(Filter(Negate(is.null), line))
  mapping <- function(...) do.call(ggplot2::aes, lapply(list(x = "x", ...), as.name))
  if (!is.null(panel$levels) && is.null(line$lower)) {
    return(ggplot2::geom_point(mapping(y = "y", colour = "label"), rows))
  }
  if (!is.null(panel$levels)) {
    return(ggplot2::geom_pointrange(mapping(y = "y", ymin = "lower", ymax = "upper", colour = "label"), rows))
  }
  ribbons <- lapply(Filter(function(band) !is.null(line[[band[[1]]]]), bands), function(band) {
    ggplot2::geom_ribbon(mapping(ymin = band[[1]], ymax = band[[2]]), rows, fill = line$colour, alpha = band[[3]])
  })
  c(ribbons, ggplot2::geom_line(mapping(y = "y", colour = "label"), rows))
}

gg_panel <- function(panel) {
  part <- function(name) vapply(panel$lines, `[[`, "", name)
  by_name <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))
  places <- list(breaks = seq_along(panel$levels) - 1, labels = unlist(panel$levels), expand = c(0, 0.5))
  ggplot2::ggplot() + list(
    ggplot2::geom_point(by_name(x = "x", y = "y"), as.data.frame(panel[c("x", "y")]), colour = "gray45", alpha = 0.4),
    lapply(panel$lines, gg_line, panel),
    if (!is.null(panel$rug)) ggplot2::geom_rug(by_name(x = "rug"), as.data.frame(panel["rug"]), alpha = 0.3),
    if (panel$sideways) list(ggplot2::geom_hline(yintercept = 0, linetype = 2), ggplot2::coord_flip()),
    if (!is.null(panel$levels)) do.call(
      if (panel$sideways) ggplot2::scale_x_reverse else ggplot2::scale_x_continuous, places
    ),
    if (!is.null(panel$y_limits)) ggplot2::coord_cartesian(ylim = panel$y_limits),
    if (!is.null(panel$ticks)) ggplot2::scale_y_continuous(breaks = unname(panel$ticks), labels = names(panel$ticks)),
    ggplot2::scale_colour_manual(
      NULL, values = part("colour"), breaks = part("label"), guide = if (length(panel$lines) > 1) "legend" else "none"
    ),
    ggplot2::labs(x = panel$x_label, y = panel$y_label, caption = panel$note)
  )
}
