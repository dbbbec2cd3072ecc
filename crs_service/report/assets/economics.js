// Incremental tables and cost-effectiveness planes, for the population and the open context.

function incrementalTable({ economics: { head, numeric }, looks }, { rows, treatments }) {
  const named = rows.map((row, index) =>
    [treatmentName(looks[treatments[index]]), ...row]);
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
  return section("Cost-effectiveness in the open context", where,
    own && incrementalTable(data, own),
    own?.plane
      ? savable(`${data.session}-context-plane`, "This context's plane", withThreshold(data, own))
      : html("p", { class: "note" }, data.economics.leftOut));
}

/** The thresholds at which each treatment is a context's best, with the slider's in bold. */
function drawChoices(data, index) {
  const { contexts, population } = data.economics;
  const choices = (contexts ?? population)[index]?.choices ?? [];
  const current = choices.findLast(([, , from]) => from <= data.stop.threshold);
  return current && [
    html("table", { class: "intervals choices" },
      html("caption", {}, `Best as ${data.slider.name} rises`),
      html("tbody", {}, choices.map((choice) =>
        html("tr", { class: choice === current ? "current" : null },
          html("td", {}, treatmentName(data.looks[choice[0]])),
          html("td", { class: "number" }, choice[1]))))),
    current[0] !== data.best[index] && html("p", { class: "note" },
      "These ranges go by the estimated net benefit. The map's choice here is one that was " +
      "certified or that the strategy made, or it follows another objective."),
  ];
}

/** A context's plane, with a line through its best treatment whose slope is the threshold. */
function withThreshold({ stop, at, colours }, { plane, choices, pivots, slope, bounds }) {
  const [left, right, top, bottom] = bounds;
  const [x, y] = pivots[choices.findLastIndex(([, , from]) => from <= stop.threshold)];
  const rise = slope * stop.threshold;
  const ends = [Math.max(left, x - (bottom - y) / rise), Math.min(right, x + (y - top) / rise)];
  const line = [ends.map((end) => [end, y - rise * (end - x)]), colours.muted, 1, true];
  const [noteX, noteY, text, ...style] = plane.labels.at(-1);
  const note = [noteX, noteY, `${text} ${at}.`, ...style];
  return { ...plane, lines: [...plane.lines, line], labels: [...plane.labels.slice(0, -1), note] };
}
