// One context: its means and how far each is behind the best, with intervals.

const contextValues = (data, index) =>
  data.variables.map(({ name, labels, codes }) => [name, labels[codes[index]]]);

function pairsAt(data, index) {
  const size = data.budget.treatments.length;
  return data.looks.slice(0, size).map((look, treatment) => {
    const pair = { look, isBest: treatment === data.best[index] };
    for (const [key, column] of Object.entries(data.pairs)) {
      pair[key] = column[data.rows[index] * size + treatment];
    }
    return pair;
  });
}

/** What the pointer is told about a tile. */
function hint(data, index) {
  const where = contextValues(data, index).map((value) => value.join(" = ")).join(", ");
  const confidence = data.best[index] < 0 ? "" : `, ${percent(data.confidence[index])}`;
  const choice = data.looks.at(data.best[index]).name + confidence;
  return `${where}\n${choice}\n${counted(data.budget.runs[index], "replication")}`;
}

/** A row for each estimate, on one scale with a line at `reference`. An arrow is off the scale. */
function intervals(title, estimates, reference, farthest = Infinity) {
  const known = estimates.filter(({ value }) => value !== null);
  if (!known.length) return null;
  const ends = known.filter(({ value }) => value <= farthest)
    .flatMap(({ value, error }) => [value - 2 * error, value + 2 * error]);
  const [low, high] = [Math.min(reference, ...ends), Math.max(reference, ...ends)];
  const at = (value) => `${high > low ? 5 + (90 * (value - low)) / (high - low) : 50}%`;
  const plot = ({ look, value, error }) =>
    svg("svg", { class: "interval", "aria-hidden": "true" },
      svg("line", { class: "reference", x1: at(reference), x2: at(reference), y2: "100%" }),
      value > farthest && svg("text", { x: "100%", y: "50%", dy: "0.3em" }, "→"),
      value !== null && value <= farthest && [
        svg("line", {
          x1: at(value - 2 * error), x2: at(value + 2 * error), y1: "50%", y2: "50%",
          class: "span", stroke: look.fills[0],
        }),
        svg("line", { x1: at(value), x2: at(value), y1: "28%", y2: "72%", class: "point" }),
      ]);
  const row = (each) =>
    html("tr", {},
      html("td", {}, treatmentName(each.look)),
      html("td", {}, plot(each)),
      html("td", { class: "number" }, estimate(each.value, each.error),
        each.note && html("small", {}, each.note)));
  return html("table", { class: "intervals" },
    html("caption", {}, title), html("tbody", {}, estimates.map(row)));
}

function drawDetail(data, index) {
  const heading = html("h3", {}, contextValues(data, index).map(([name, value]) =>
    [html("span", {}, html("small", {}, name), " ", value), " "]));
  if (data.best[index] < 0) return [heading, html("p", {}, "There are no data to choose by yet.")];

  const row = data.rows[index];
  const certified = row >= 0 && !data.open?.includes(row);
  const weight = data.weights?.[contextOf(data, index) * data.scenarioCount];
  return [
    heading,
    html("p", { class: "verdict" }, treatmentName(data.looks[data.best[index]])),
    html("p", {}, `is the best${data.at ? ` at ${data.at}` : ""} with an estimated probability of `,
      html("strong", {}, percent(data.confidence[index])), data.reliable ? "." : " (unreliable).",
      data.open && (certified ? " Certified within the tolerance." : " Not certified.")),
    data.economics && drawChoices(data, index),
    row >= 0 && drawMeans(data, index),
    drawOutputs(data, index),
    weight !== undefined &&
      html("p", { class: "note" }, `This context has a weight of ${brief(weight)}.`),
  ];
}

/** A tile's place among the study's contexts. */
const contextOf = (data, index) =>
  Math.floor(index / (data.stop ? data.stop.scenarios.length : data.scenarioCount));

function drawMeans(data, index) {
  const rank = (pair) => (pair.isBest ? -Number.MAX_VALUE : pair.gap ?? Number.MAX_VALUE);
  const all = pairsAt(data, index).sort((a, b) => rank(a) - rank(b));
  const pairs = all.filter((pair) => !pair.excluded);
  const excluded = all.filter((pair) => pair.excluded).map((pair) => pair.look.name);
  const [best, ...rivals] = pairs;
  const runs = ({ count, failed, mean }) =>
    (!count && mean !== null ? data.unsimulated : counted(count, "run")) +
    (failed ? `, ${whole(failed)} failed` : "");
  const means = pairs.map((pair) =>
    ({ look: pair.look, value: pair.mean, error: pair.standard_error, note: runs(pair) }));
  const gaps = rivals.map((pair) =>
    ({ look: pair.look, value: pair.gap, error: pair.gap_standard_error }));
  // The closest rivals decide the choice, so distant ones must not squeeze their intervals.
  const closest = gaps[0]?.error ? 6 * (Math.abs(gaps[0].value) + 2 * gaps[0].error) : Infinity;
  return [
    intervals("Mean ± standard error", means, best.mean),
    intervals("Behind the best by", gaps, 0, closest),
    html("p", { class: "note" },
      means.some((mean) => mean.error) && "Bars are ± 2 standard errors (about 95%).",
      excluded.length > 0 && ` Excluded here: ${excluded.join(", ")}.`),
  ];
}

function drawOutputs(data, index) {
  if (!data.outputs.length) return null;
  const size = data.budget.treatments.length;
  const first = contextOf(data, index) * size;
  const rows = data.looks.slice(0, size).map((look, treatment) => [
    treatmentName(look),
    ...data.outputs.map((output) =>
      estimate(output.mean[first + treatment], output.standard_error[first + treatment])),
  ]);
  const names = data.outputs.map(({ name }) => name);
  const numeric = names.map((_, column) => column + 1);
  return html("div", { class: "outputs" }, table({ head: ["Its own runs", ...names], rows, numeric }));
}
