# Draws a figure with base graphics. The program crs lays every figure out, as the marks of its
# module layout/drawing.py, in pixels from the top left.

PIXELS_AN_INCH <- 96
# A small figure on a large device grows by at most this factor, which was chosen by eye.
LARGEST_SCALE <- 1.4
TITLE_HEIGHT <- 26

# A result of up to this many rows carries its two default figures, so that they can be drawn where
# there is no crs. It is a round number at which the figures add little to the time of a result.
MOST_ROWS_WITH_FIGURES <- 2000

# The clients that have read a result in this R session, by URL. A result holds only the URL, so
# that a saved one holds no token.
servers <- new.env()

plot.crs_result <- function(x, what = c("map", "gaps"), across = NULL, up = NULL, rows = NULL,
                            main = NULL, ...) {
  what <- match.arg(what)
  are_rows <- is.numeric(rows) && length(rows) && all(rows %in% seq_len(nrow(x$map)))
  if (!is.null(rows) && !are_rows) {
    refuse(sprintf("`rows` must be numbers of the map's rows, from 1 to %d", nrow(x$map)))
  }
  figure <- if (is.null(c(across, up, rows))) attr(x, "figures")[[what]]
  if (is.null(figure)) {
    request <- list(message = message_of(x), what = I(what), across = across, up = up)
    request$rows <- if (are_rows) I(unname(rows))
    figure <- ask_for_figures(request, attr(x, "server"))[[what]]
  }
  draw_figure(figure, if (is.null(main)) figure$title else main)
  invisible(x)
}

plot.crs_rule <- function(x, main = "The best short rule", ...) {
  figure <- attr(x, "figure")
  if (is.null(figure)) figure <- ask_crs("draw_rule", rule_request(x))$figure
  draw_figure(figure, main)
  invisible(x)
}

# The server that the result came from is asked only where this machine has no crs.
ask_for_figures <- function(request, url) {
  reply <- tryCatch(ask_crs("figures", request), crs_not_installed = function(error) {
    if (is.null(url) || is.null(servers[[url]])) stop(error)
    send(servers[[url]], "figures", to_json(request), 600, prefix = "/")
  })
  reply$figures
}

# A server that cannot lay the figures out, as an older one cannot, must not cost the result.
with_server_figures <- function(result, client) {
  servers[[client$url]] <- client
  figures <- if (nrow(result$map) <= MOST_ROWS_WITH_FIGURES) {
    request <- to_json(list(message = message_of(result), what = c("map", "gaps")))
    tryCatch(send(client, "figures", request, 30, prefix = "/")$figures, crs_error = function(error) {
      if (inherits(error, "crs_canceled")) stop(error)
    })
  }
  structure(result, figures = figures, server = client$url)
}

# The figure is scaled as a whole to fit the device, and stands at its top left.
draw_figure <- function(figure, main) {
  before <- graphics::par(mar = rep(0.6, 4), xpd = NA, lend = "butt")
  on.exit(graphics::par(before))
  graphics::plot.new()
  space <- graphics::par("pin") * PIXELS_AN_INCH
  scale <- min(space / c(figure$width, figure$height + TITLE_HEIGHT), LARGEST_SCALE)
  size <- space / scale
  graphics::plot.window(c(0, size[1]), c(size[2], 0) - TITLE_HEIGHT, xaxs = "i", yaxs = "i")

  for (patch in figure$patches) draw_patch(patch, scale)
  is_rounded <- vapply(figure$boxes, function(box) box[[7]] > 0, NA)
  for (box in figure$boxes[!is_rounded]) draw_box(box, scale)
  for (line in figure$lines) {
    points <- matrix(unlist(line[[1]]), ncol = 2, byrow = TRUE)
    graphics::lines(points, col = line[[2]], lwd = line[[3]] * scale, lty = 1 + line[[4]])
  }
  for (box in figure$boxes[is_rounded]) draw_box(box, scale)
  for (label in figure$labels) draw_label(label, scale)
  graphics::text(6, -TITLE_HEIGHT / 2, main, adj = 0, font = 2, cex = text_size(16, scale))
}

draw_patch <- function(patch, scale) {
  tiles <- matrix(unlist(patch[[1]]), ncol = 4, byrow = TRUE)
  fill <- function(...) {
    ends <- tiles[, 1:2, drop = FALSE] + tiles[, 3:4, drop = FALSE]
    graphics::rect(tiles[, 1], tiles[, 2], ends[, 1], ends[, 2], border = NA, ...)
  }
  fill(col = patch[[2]])
  for (angle in switch(patch[[3]], "/" = 45, x = c(45, -45))) {
    fill(col = patch[[4]], density = 20 / scale, angle = angle, lwd = scale)
  }
}

draw_box <- function(box, scale) {
  names(box) <- c("x", "y", "width", "height", "fill", "outline", "radius")
  # Each corner is a quarter of a circle, from the bottom right and clockwise on the page.
  turn <- pi / 2 * (rep(0:3, each = 6) + seq(0, 1, length.out = 6))
  inner <- c(box$width, box$height) - 2 * box$radius
  x <- box$x + rep(c(1, 0, 0, 1), each = 6) * inner[1] + box$radius * (1 + cos(turn))
  y <- box$y + rep(c(1, 1, 0, 0), each = 6) * inner[2] + box$radius * (1 + sin(turn))
  colours <- c(box$fill, box$outline)
  colours[colours == "none"] <- NA
  graphics::polygon(x, y, col = colours[1], border = colours[2], lwd = scale)
}

draw_label <- function(label, scale) {
  names(label) <- c("x", "y", "text", "anchor", "size", "colour", "bold", "angle")
  graphics::text(label$x, label$y, in_ascii_signs(label$text),
    adj = c(switch(label$anchor, start = 0, middle = 0.5, end = 1), 0.4), srt = -label$angle,
    cex = text_size(label$size, scale), col = label$colour, font = 1 + label$bold
  )
}

# The `cex` that gives a height in pixels.
text_size <- function(pixels, scale) {
  pixels * scale * 72 / PIXELS_AN_INCH / graphics::par("ps") / graphics::par("cex")
}

# R's PDF device, and a console in the C locale, lack these signs.
in_ascii_signs <- function(text) {
  signs <- c("\u2264", "\u2026", "\u00b1", "\u00b7")
  spellings <- c("<=", "...", "+/-", "-")
  for (at in seq_along(signs)) text <- gsub(signs[at], spellings[at], text, fixed = TRUE)
  text
}
