// Incremental tables and cost-effectiveness planes, for the population and the open context.

function incrementalTable({ economics: { head, numeric }, looks }, { rows, treatments }) {
  const named = rows.map((row, index) =>
    [treatmentName(looks[treatments[index]]), ...row.slice(1)]);
  return table({ head, rows: named, numeric });
}

function drawPopulation(data, setting) {
  const { population, note, caveats } = data.economics;
  const own = population[setting];
  return section(own.title, note, incrementalTable(data, own),
    caveats.map((caveat) => html("p", { class: "note" }, caveat)),
    html("div", { class: "halves" },
      savable(`${data.session}-plane`, "Cost-effectiveness plane", own.plane),
      savable(`${data.session}-thresholds`, "Where the choice changes", own.thresholds)));
}

function drawContextEconomics(data, index) {
  const own = data.economics.contexts[index];
  const where = contextValues(data, index).map((value) => value.join(" = ")).join(", ");
  return section("Cost-effectiveness in the open context", where, incrementalTable(data, own),
    own.points.length > 0 &&
      savable(`${data.session}-context-plane`, "This context's plane", contextPlane(data, own, where)));
}

/** The thresholds at which each treatment is a context's best, with the slider's in bold. */
function drawChoices(data, index) {
  const { contexts, population } = data.economics;
  const { choices } = (contexts ?? population)[index];
  const current = choices.findLast(([, , from]) => from <= data.stop.threshold);
  return current && [
    html("table", { class: "intervals choices" },
      html("caption", {}, `Best as ${data.slider.name} rises`),
      html("tbody", {}, choices.map((choice) =>
        html("tr", { class: choice === current ? "current" : null },
          html("td", {}, treatmentName(data.looks[choice[0]])),
          html("td", { class: "number" }, choice[1]))))),
    current[0] !== data.best[index] && html("p", { class: "note" },
      "This is a close call: these ranges come from cost and effect, each estimated by itself, " +
      "and the map from the net benefit."),
  ];
}

/** A simpler plane than plane.py's, since a page cannot hold one for every context. */
function contextPlane({ economics, looks, colours, stop, at }, { points, choices }, where) {
  const [width, height, right, top, bottom] = [620, 380, 596, 12, 300];
  const axis = (column) => {
    const ends = points.flatMap((p) => [-2, 2].map((side) => p[column] + side * p[column + 2]));
    const spare = 0.07 * (Math.max(...ends) - Math.min(...ends)) || 1;
    const [low, high] = [Math.min(...ends) - spare, Math.max(...ends) + spare];
    return { low, high, ticks: roundTicks(low, high, 7) };
  };
  const [across, up] = [axis(2), axis(3)];
  const left = 34 + 6.4 * Math.max(...up.ticks.map((tick) => brief(tick).length));
  const x = (effect) => left + ((right - left) * (effect - across.low)) / (across.high - across.low);
  const y = (cost) => bottom - ((bottom - top) * (cost - up.low)) / (up.high - up.low);
  const { ink, muted, grid, paper } = colours;
  const lines = [
    ...across.ticks.map((t) => [[[x(t), top], [x(t), bottom]], t ? grid : muted, t ? 1 : 0.8]),
    ...up.ticks.map((t) => [[[left, y(t)], [right, y(t)]], t ? grid : muted, t ? 1 : 0.8]),
    [points.filter((p) => p[1]).map((p) => [x(p[2]), y(p[3])]), ink, 1.5],
  ];
  const labels = [
    ...across.ticks.map((tick) => [x(tick), bottom + 11, brief(tick), "middle", 11, muted]),
    ...up.ticks.map((tick) => [left - 7, y(tick), brief(tick), "end", 11, muted]),
    [(left + right) / 2, bottom + 30, economics.axes[0], "middle", 12, ink, true],
    [14, (top + bottom) / 2, economics.axes[1], "middle", 12, ink, true, -90],
    [6, bottom + 54, `The solid line is the frontier, and the dashed one has the slope ${at}.` +
      (points.some((p) => p[4] || p[5]) ? " Bars are ± 2 standard errors." : ""), "start", 11, muted],
    [6, bottom + 69, `For ${where}.`, "start", 11, muted],
  ];
  const boxes = [];
  const taken = points.map((p) => [x(p[2]), y(p[3])]);
  for (const [treatment, isOnFrontier, effect, cost, effectError, costError] of points) {
    const { letter, fills: [colour] } = looks[treatment];
    const [px, py] = [x(effect), y(cost)];
    lines.push([[-2, 2].map((side) => [x(effect + side * effectError), py]), colour, 1.2],
      [[-2, 2].map((side) => [px, y(cost + side * costError)]), colour, 1.2]);
    boxes.push([px - 5, py - 5, 10, 10, isOnFrontier ? colour : paper, colour, 5]);
    const spots = [[12, 11], [-12, -11], [12, -11], [-12, 11]].map(([a, b]) => [px + a, py + b]);
    const room = ([a, b]) => Math.min(16, ...taken.map(([c, d]) => Math.hypot(a - c, b - d)));
    taken.push(spots.reduce((best, spot) => (room(spot) > room(best) ? spot : best)));
    labels.push([...taken.at(-1), letter, "middle", 12, ink]);
  }
  const [chosen] = choices.findLast(([, , from]) => from <= stop.threshold);
  const [, , effect, cost] = points.find(([treatment]) => treatment === chosen);
  const ends = [["low", Math.max], ["high", Math.min]].map(([end, inner]) =>
    inner(across[end], effect + (up[end] - cost) / stop.threshold));
  lines.push([ends.map((e) => [x(e), y(cost + stop.threshold * (e - effect))]), muted, 1, true]);
  return { title: `Cost-effectiveness plane for ${where}`, width, height, lines, boxes, labels };
}
