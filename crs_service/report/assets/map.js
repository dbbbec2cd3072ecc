// Draws one of the frames that layout/page.py has laid out, and finds the reader's tile in it.

// Browsers slow down with many more elements than this.
const MOST_RECTANGLES = 4000;

/** Each context's [x, y, width, height]. */
const tilesOf = ({ across, down }) =>
  across.indexes.map((column, tile) => {
    const row = down.indexes[tile];
    return [across.starts[column], down.starts[row], across.lengths[column], down.lengths[row]];
  });

/** One rectangle for each tile. A large map has one path for each fill, which draws far faster. */
function drawTiles(tiles, fillOf) {
  if (tiles.length <= MOST_RECTANGLES) {
    return tiles.map(([x, y, width, height], index) =>
      svg("rect", { x, y, width, height, fill: fillOf(index), "data-context": index }));
  }
  const paths = new Map();
  tiles.forEach(([x, y, width, height], index) => {
    const fill = fillOf(index);
    paths.set(fill, `${paths.get(fill) ?? ""}M${x} ${y}h${width}v${height}h${-width}z`);
  });
  return [...paths].map(([fill, d]) => svg("path", { d, fill, "shape-rendering": "crispEdges" }));
}

function drawCanvas(data, frame, [top, bottom], tiles, ...above) {
  const [width, height] = [frame.width, bottom - top];
  return svg("svg", { viewBox: `0 ${top} ${width} ${height}`, width, height, "font-family": FONT },
    svg("rect", { y: top, width, height, fill: data.colours.paper }),
    svg("g", {}, tiles),
    svg("g", { "pointer-events": "none" },
      frame.outlines.map(drawBox), frame.axes.map(drawLabel), above));
}

/** Fills by treatment and grade. Doubt is paler and hatched, so that it shows without colour. */
function paints(data) {
  const strokes = { "/": "M-1 1l2-2M0 6l6-6M5 7l2-2", x: "M0 6l6-6M0 0l6 6" };
  const definitions = svg("defs");
  const made = new Set();
  function paint(look, grade) {
    const { fills, hatches } = data.looks.at(look);
    const stroke = look !== -1 && strokes[data.hatches[grade]];
    if (!stroke) return fills[grade];
    const id = `hatch${look}-${grade}`;
    if (!made.has(id)) {
      made.add(id);
      definitions.append(svg("pattern", { id, width: 6, height: 6, patternUnits: "userSpaceOnUse" },
        svg("rect", { width: 6, height: 6, fill: fills[grade] }),
        svg("path", { d: stroke, stroke: hatches[grade], "stroke-width": 1.2 })));
    }
    return `url(#${id})`;
  }
  return { paint, definitions };
}

function drawDecisions(data, frame, tiles) {
  const { paint, definitions } = paints(data);
  const { best, grade, position, colours: { ink, paper } } = data;
  const letter = ([x, y, width, height], index, level, lettering) => {
    const { texts, inks } = data.looks.at(index);
    const centre = [x + width / 2, y + height / 2];
    return lettering > 0 &&
      drawLabel([...centre, texts[level][lettering], "middle", 11, inks[level], true]);
  };
  const borders = frame.borders
    .filter(([, , , , first, last]) => first <= position && position <= last)
    .map(([x1, y1, x2, y2]) => `M${x1} ${y1}L${x2} ${y2}`);
  return drawCanvas(data, frame, [0, frame.height],
    drawTiles(tiles, (index) => paint(best[index], grade[index])),
    definitions,
    svg("path", { d: borders.join(""), stroke: ink, "stroke-linecap": "square" }),
    tiles.map((tile, index) => letter(tile, best[index], grade[index], frame.lettering[index])),
    frame.regions[position].map(([x, y, look]) => [
      drawBox([x - 7, y - 7, 14, 14, paper]),
      drawLabel([x, y, data.looks[look].letter, "middle", 10, ink, true]),
    ]),
    frame.swatches.map(([x, y, width, height, look, level]) => [
      drawBox([x, y, width, height, paint(look, level)]),
      letter([x, y, width, height], look, level, 2),
    ]),
    frame.key.map(([x, y, text, ...style], line) =>
      drawLabel([x, y, data.legend[line] ?? text, ...style])));
}

function drawSpending(data, frame, tiles) {
  const shade = (index) => data.budget.classes[data.budget.class[index]].fill;
  return drawCanvas(data, frame, frame.body, drawTiles(tiles, shade));
}

function drawSelection(data, [x, y, width, height]) {
  const pad = Math.max((8 - Math.min(width, height)) / 2, 0);
  const box = { x: x - pad, y: y - pad, width: width + 2 * pad, height: height + 2 * pad, rx: 2 };
  return svg("g", { class: "selection", fill: "none", "pointer-events": "none" },
    svg("rect", { ...box, stroke: data.colours.paper, "stroke-width": 6 }),
    svg("rect", { ...box, stroke: data.colours.ink, "stroke-width": 3 }));
}

/** The context that a key moves to. Arrows cross gaps and panels, and Page keys visit them all. */
function stepFrom(tiles, current, key) {
  const last = tiles.length - 1;
  const inOrder = { Home: 0, End: last, PageUp: current - 1, PageDown: current + 1 };
  if (key in inOrder) return Math.min(Math.max(inOrder[key], 0), last);
  const arrows = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, -1], ArrowDown: [1, 1] };
  if (!(key in arrows)) return null;
  const [axis, sign] = arrows[key];
  const offset = (tile, along) =>
    tile[along] + tile[along + 2] / 2 - tiles[current][along] - tiles[current][along + 2] / 2;
  let [nearest, least] = [current, Infinity];
  tiles.forEach((tile, index) => {
    const ahead = sign * offset(tile, axis);
    const cost = ahead + 20 * Math.abs(offset(tile, 1 - axis));
    if (ahead > tiles[current][axis + 2] / 2 && cost < least) [nearest, least] = [index, cost];
  });
  return nearest;
}

/** The context under the pointer or just beside it, since tiles can be tiny. Otherwise null. */
function contextAt(tiles, map, { clientX, clientY }) {
  const point = new DOMPoint(clientX, clientY).matrixTransform(map.getScreenCTM().inverse());
  let [nearest, least] = [null, 4];
  tiles.forEach(([x, y, width, height], index) => {
    const distance = Math.max(x - point.x, point.x - x - width, y - point.y, point.y - y - height);
    if (distance < least) [nearest, least] = [index, distance];
  });
  return nearest;
}
