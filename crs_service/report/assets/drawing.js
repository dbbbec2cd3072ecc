// Draws the marks of layout/drawing.py.

const FONT = "Arial, Helvetica, sans-serif";

function drawLabel([x, y, text, anchor, size, colour, bold, angle]) {
  return svg("text", {
    x, y, dy: "0.35em", fill: colour, "font-size": size, "text-anchor": anchor,
    "font-weight": bold ? "bold" : null, transform: angle ? `rotate(${angle} ${x} ${y})` : null,
  }, text);
}

const drawBox = ([x, y, width, height, fill, stroke, rx]) =>
  svg("rect", { x, y, width, height, fill, stroke, rx });

function drawDrawing({ title, width, height, areas, lines, boxes, labels }) {
  return svg("svg", {
    viewBox: `0 0 ${width} ${height}`, width, height, "font-family": FONT,
    role: "img", "aria-label": title,
  },
  svg("rect", { width, height, fill: "#fff" }),
  areas.map(([points, fill]) => svg("polygon", { points: points.join(" "), fill })),
  boxes.filter((each) => !each[6]).map(drawBox),
  lines.map(([points, stroke, thickness, dashed]) => svg("polyline", {
    points: points.join(" "), fill: "none", stroke, "stroke-width": thickness,
    "stroke-dasharray": dashed ? "4 2" : null,
  })),
  boxes.filter((each) => each[6]).map(drawBox),
  labels.map(drawLabel));
}

/** A drawing with buttons that save it as `name`. */
function savable(name, heading, drawing) {
  const picture = drawDrawing(drawing);
  const saver = (format, write) => html("button", {
    type: "button", class: "link", "aria-label": `${heading} as ${format}`,
    onclick: () => write(picture, name),
  }, format);
  return html("figure", { class: "drawing" },
    html("figcaption", {}, html("h3", {}, heading),
      html("span", { class: "screen" }, saver("SVG", saveSvg), " · ", saver("PNG", savePng))),
    picture);
}
