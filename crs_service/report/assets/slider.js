// The threshold slider, and the map's data at any of its stops.

function percent(thousandths) {
  if (thousandths < 0) return "–";
  if (thousandths === 1000) return ">99.9%";
  return thousandths ? `${(thousandths / 10).toFixed(1)}%` : "<0.1%";
}

/** The data with one stop's map. `rows` has each tile's row of the result, or -1 for none. */
function sceneAt(data, position) {
  const scene = { ...data, ...data.maps[position], position };
  if (!data.slider) return { ...scene, rows: scene.best.map((_, row) => row) };
  const stop = data.slider.stops[position];
  const rows = scene.best.map((_, tile) => {
    const scenario = stop.scenarios[tile % stop.scenarios.length];
    const context = Math.floor(tile / stop.scenarios.length);
    return scenario < 0 ? -1 : context * data.slider.settings.length + scenario;
  });
  return { ...scene, rows, stop, at: stop.at };
}

/** The tile that shows a row of the result, and the stop at which it does. */
function placeOf({ slider }, row) {
  if (!slider) return { tile: row, position: 0 };
  const { stops, settings, positions } = slider;
  const scenario = row % settings.length;
  return {
    tile: Math.floor(row / settings.length) * stops[0].scenarios.length + settings[scenario],
    position: positions[scenario],
  };
}

class Slider {
  constructor(onmove) {
    this.threshold = null;
    this.input = html("input", {
      type: "range", min: 0, step: 1, "aria-label": "Threshold",
      oninput: () => this.pick(Number(this.input.value)),
    });
    this.pick = (position) => {
      this.moveTo(position);
      onmove();
    };
    [this.value, this.own, this.status] =
      [html("output"), html("span", { class: "own" }), html("p", { class: "note" })];
    this.element = html("div", { id: "slider", hidden: "" },
      html("div", { class: "track" }, this.value, this.input, this.own), this.status);
  }

  /** New data keep the threshold that the reader chose, if they still have it. */
  update(slider) {
    this.slider = slider;
    this.element.hidden = !slider;
    this.position = 0;
    if (!slider) return;
    const { stops, positions: [start] } = slider;
    const key = JSON.stringify(stops.map(({ label, scenarios }) => [label, scenarios]));
    if (key !== this.drawn) {
      this.drawn = key;
      show(this.own, "The study's: ", stops.map((stop, position) => isOwn(stop) &&
        html("button", { type: "button", onclick: () => this.pick(position) }, stop.label)));
    }
    this.input.max = stops.length - 1;
    const kept = stops.findIndex((stop) => stop.threshold === this.threshold);
    this.moveTo(kept < 0 ? start : kept);
  }

  moveTo(position) {
    if (!this.slider) return;
    const stop = this.slider.stops[position];
    [this.position, this.input.value, this.threshold] = [position, position, stop.threshold];
    this.input.setAttribute("aria-valuetext", stop.label);
    show(this.value, `${this.slider.name} = `, html("strong", {}, stop.label));
    this.own.querySelectorAll("button").forEach((button) =>
      button.setAttribute("aria-pressed", button.textContent === stop.label));
    show(this.status, isOwn(stop) ? "This is one of the study's own thresholds."
      : "The same runs, read at a threshold that they were not chosen for. This is not certified.");
  }
}

const isOwn = (stop) => stop.scenarios.some((scenario) => scenario >= 0);
