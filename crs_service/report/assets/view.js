// A session's result. New data redraw it, and keep the reader's axes, context and focus.

class ResultView {
  constructor() {
    this.axes = null;
    this.selected = null;
    this.pickers = [0, 1].map((axis) => html("select", { onchange: () => this.pickAxis(axis) }));
    const pointer = (act) => ({
      onmousemove: (event) => this.hover(event),
      onclick: (event) => {
        const index = contextAt(this.tiles, event.currentTarget.firstChild, event);
        if (index !== null) act(index);
      },
    });
    this.map = html("div", {
      id: "map", class: "map", tabindex: 0, role: "application",
      "aria-label": "Decision map. The arrow keys and Page keys move between contexts.",
      onkeydown: (event) => this.step(event), ...pointer((index) => this.select(index)),
    });
    this.spending = html("div", {
      id: "spending", class: "map", role: "img", "aria-label": "Runs in each context",
      ...pointer((index) => this.open(index)),
    });
    this.detail = html("aside", { id: "detail", "aria-live": "polite" });
    this.slider = new Slider(() => this.drawMaps());
    const slots = [
      "summary", "goal", "economics", "population", "rule", "doubts", "shades", "charts", "tables",
    ];
    this.slots = Object.fromEntries(slots.map((id) => [id, html("div", { id })]));
    const saver = (format, write) =>
      html("button", {
        type: "button", onclick: () => write(this.map.firstChild, `${this.data.session}-map`),
      }, `Save ${format}`);
    const { summary, goal, economics, population, rule, doubts, shades, charts, tables } =
      this.slots;
    this.element = html("div", {},
      summary,
      section("Decision map", null, goal, this.slider.element,
        html("div", { class: "controls" },
          html("label", {}, "Across ", this.pickers[0]), html("label", {}, "Up ", this.pickers[1]),
          saver("SVG", saveSvg), saver("PNG", savePng)),
        html("div", { class: "columns" }, this.map, this.detail)),
      economics, population, rule, doubts,
      section("Where the budget went", null,
        html("div", { class: "columns" }, html("div", {}, shades, this.spending), charts)),
      tables);
  }

  update(data) {
    this.result = data;
    this.setting = null;
    this.slider.update(data.slider);
    const tables = (list) => list.map((each) =>
      section(each.title, each.note, table(each, (row) => this.openRow(row))));
    const note = (...text) => html("p", { class: "note" }, text);
    const { summary, goal, doubts, shades, charts } = this.slots;
    show(summary, drawSummary(data));
    show(goal, note(`The best treatment for each context, where ${data.goal}. `,
      html("span", { class: "screen" }, "Click a cell, or use the arrow keys, to see its means.")));
    show(this.slots.rule, data.rule && drawRule(data));
    show(doubts, tables(data.doubts));
    show(shades, drawShadeKey(data));
    show(charts, data.budget.note && html("p", {}, data.budget.note), drawShares(data),
      html("figure", {}, html("figcaption", {}, html("h3", {}, "What it bought"),
        note(`The figures${data.overScenarios} as the session went on. ${data.caveat}`)),
      drawLossHistory(data), drawHistory(data)));
    show(this.slots.tables, tables(data.appendix));
    this.drawMaps();
  }

  drawMaps() {
    const data = (this.data = sceneAt(this.result, this.slider.position));
    const frame = data.frames.find(({ variables }) => `${variables}` === `${this.axes}`)
      ?? data.frames[0];
    // The default axes follow the data. Once there are some, a live map must not jump about.
    if (!data.best.includes(-1)) this.axes = frame.variables;
    this.frame = frame;
    const offered = [...new Set(data.frames.flatMap(({ variables }) => variables))]
      .sort((a, b) => a - b);
    this.pickers.forEach((picker, axis) => {
      if (`${[...picker.options].map((option) => option.value)}` !== `${offered}`) {
        show(picker, offered.map((value) =>
          html("option", { value }, data.variables[value]?.name ?? "–")));
      }
      picker.value = frame.variables[axis];
    });
    this.tiles = tilesOf(frame);
    show(this.map, drawDecisions(data, frame, this.tiles));
    show(this.spending, drawSpending(data, frame, this.tiles));
    this.drawContext();
  }

  /** Until the reader picks one, the context shown is the least sure. */
  get current() {
    return this.selected < this.data.best.length && this.selected !== null
      ? this.selected : placeOf(this.data, this.data.leastSure ?? 0).tile;
  }

  drawContext() {
    this.map.querySelector(".selection")?.remove();
    this.map.firstChild.append(drawSelection(this.data, this.tiles[this.current]));
    const isLeastSure = this.data.rows[this.current] === this.data.leastSure;
    const heading = isLeastSure ? "The least sure context" : "Context";
    show(this.detail, html("p", { class: "note" }, heading), drawDetail(this.data, this.current));
    const { economics } = this.data;
    show(this.slots.economics, economics?.contexts && drawContextEconomics(this.data, this.current));
    const setting = economics ? this.current % economics.population.length : -1;
    if (setting !== this.setting) {
      show(this.slots.population, economics && drawPopulation(this.data, setting));
    }
    this.setting = setting;
  }

  select(index) {
    this.selected = index;
    this.drawContext();
  }

  open(index) {
    this.select(index);
    this.map.focus({ preventScroll: true });
    this.map.querySelector(".selection").scrollIntoView({ block: "center" });
  }

  openRow(row) {
    const { tile, position } = placeOf(this.data, row);
    this.slider.moveTo(position);
    this.drawMaps();
    this.open(tile);
  }

  pickAxis(axis) {
    const [chosen, axes] = [Number(this.pickers[axis].value), [...this.frame.variables]];
    if (axes[1 - axis] === chosen) axes.reverse();
    axes[axis] = chosen;
    this.axes = axes;
    this.drawMaps();
  }

  hover(event) {
    const box = event.currentTarget;
    const index = contextAt(this.tiles, box.firstChild, event);
    box.title = index === null ? "" : hint(this.data, index);
    box.style.cursor = index === null ? "" : "pointer";
  }

  step(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const next = stepFrom(this.tiles, this.current, event.key);
    if (next === null) return;
    event.preventDefault();
    this.select(next);
    this.map.querySelector(".selection").scrollIntoView({ block: "nearest" });
  }
}

const stateBadge = (state) => html("span", { class: `state ${state}` }, state);

function drawSummary(data) {
  const notice = (kind, ...text) => html("p", { class: `notice ${kind}` }, text);
  const note = (text) => html("p", { class: "note" }, text);
  const figures = (kind, list) =>
    html("div", { class: `${kind} ${data.reliable ? "" : "doubted"}` },
      list.map(({ symbol, meaning, value }) =>
        html("p", {}, html("strong", {}, value), " ",
          html("span", {}, meaning, " ", html("small", {}, symbol)))));
  const hasHeadlines = data.headlines.length > 0;
  return [
    hasHeadlines && [figures("measures", data.headlines), note(data.units)],
    figures(hasHeadlines ? "measures lesser" : "measures", data.measures),
    note(`${data.pcsTitle}. ${data.reliable ? data.caveat : ""}`),
    !data.reliable && notice("bad", data.caveat),
    data.scenarios.map((each) => html("div", { id: "scenarios" }, table(each))),
    data.grounds.length > 0 && note(data.grounds.join(" ")),
    data.certificate && html("div", { class: data.certified ? "notice good" : "notice" },
      html("p", {}, data.certificate),
      data.assumptions.length > 0 &&
      html("ul", { class: "note", "aria-label": "What a certificate rests on" },
        data.assumptions.map((sentence) => html("li", {}, sentence)))),
    data.warnings.map((warning) => notice("", html("strong", {}, "Warning. "), warning)),
  ];
}

function drawRule({ session, rule }) {
  return section("A short rule", "The best that two questions about a patient can do.",
    html("div", { class: "halves" },
      savable(`${session}-rule`, "As a tree", rule.drawing),
      html("figure", {}, html("figcaption", {}, html("h3", {}, "In words")),
        rule.sentences.map((sentence) => html("p", {}, sentence)))));
}
