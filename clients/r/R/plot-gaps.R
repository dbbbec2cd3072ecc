# The evidence behind a few choices: each treatment's gap to the chosen one, and its error.

draw_gaps <- function(result, size, rows) {
  looks <- treatment_looks(result$treatments, result$map$best)
  note <- "Bars are 2 standard errors to each side."
  if (all(is.na(result$estimates$standard_error))) note <- "The runs give no standard errors."
  if (is.null(rows)) {
    height <- 3.7 * LINE + 0.13 * nrow(looks) # of a panel that can be read
    most <- max(min(floor((size[2] - LINE) / height), 3), 1) * if (size[1] > 5.5) 2 else 1
    rows <- sort(utils::head(order(result$map$confidence, na.last = FALSE), most))
    if (length(rows) < nrow(result$map)) {
      note <- sprintf("The least sure of %d contexts. %s", nrow(result$map), note)
    }
  }
  fitted_text(0, size[2] - LINE / 4, note, size[1], col = MUTED, adj = 0)
  label_width <- min(max(text_width(looks$name, 0.75)), size[1] / 4)
  corner <- c(label_width + 0.1, 0)
  panels <- place_panels(length(rows), size - corner - c(0, LINE), 2)
  titles <- context_labels(result$contexts[rows, , drop = FALSE])
  box <- panels$size - c(0.25, 2 * LINE + title_height(titles, panels$size[1] - 0.25))
  draw_titles(titles, corner[1] + panels$left, panels$bottom + 1.5 * LINE + box[2], box[1], 2)
  heights <- (nrow(looks):1 - 0.5) / nrow(looks) * box[2]
  for (panel in seq_along(rows)) {
    origin <- corner + c(panels$left[panel], panels$bottom[panel] + 1.5 * LINE)
    if (panels$starts_row[panel]) {
      fitted_text(origin[1] - 0.08, origin[2] + heights, looks$name, label_width, 0.75, adj = 1)
    }
    pairs <- result$estimates[(rows[panel] - 1) * nrow(looks) + seq_len(nrow(looks)), ]
    is_best <- looks$name %in% result$map$best[rows[panel]]
    draw_bars(pairs, is_best, looks$colour, origin, box, origin[2] + heights)
  }
}

draw_bars <- function(pairs, is_best, colours, origin, box, heights) {
  low <- pairs$gap - 2 * pairs$gap_standard_error
  high <- pairs$gap + 2 * pairs$gap_standard_error
  ends <- range(0, low, high, pairs$gap, finite = TRUE)
  ends <- grDevices::extendrange(if (diff(ends) > 0) ends else c(0, 1), f = 0.08)
  place <- function(gap) origin[1] + (gap - ends[1]) / diff(ends) * box[1]
  graphics::rect(origin[1], origin[2], origin[1] + box[1], origin[2] + box[2], border = BLANK)
  graphics::segments(place(0), origin[2], y1 = origin[2] + box[2], col = MUTED, lty = 3)
  graphics::segments(place(low), heights, place(high), col = colours, lwd = 4, lend = 1)
  symbols <- ifelse(is_best, 23, 21)
  graphics::points(place(pairs$gap), heights, pch = symbols, bg = colours, col = INK)
  if (any(is_best)) {
    graphics::text(place(0) + 0.1, heights[is_best], "chosen", cex = 0.7, col = MUTED, adj = 0)
  }
  ticks <- Filter(function(tick) tick >= ends[1] && tick <= ends[2], pretty(ends, 3))
  graphics::text(place(ticks), origin[2] - LINE / 2, value_labels(ticks), cex = 0.7, col = MUTED)
}
