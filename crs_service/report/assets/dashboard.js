// Polls the server for its sessions, and for the chosen one's result when that has moved.

const PACE_MILLISECONDS = 60_000;

class Dashboard {
  constructor(root) {
    const slots = ["connection", "sessions", "heading", "workers", "refusal", "result"];
    this.slots = Object.fromEntries(slots.map((id) => [id, html("div", { id })]));
    this.drawn = {};
    this.sessions = [];
    this.paces = new Map();
    this.watched = null;
    show(root, html("header", {}, html("h1", {}, "Sessions")), Object.values(this.slots));
    addEventListener("hashchange", () => this.draw());
  }

  async run() {
    for (;;) {
      const started = performance.now();
      if (!document.hidden) await this.attempt("connection", () => this.list());
      // A slow answer means a busy server, which is then asked less often.
      const rest = Math.min(Math.max(5 * (performance.now() - started), 1000), 15_000);
      await new Promise((resolve) => setTimeout(resolve, rest));
    }
  }

  async attempt(slot, action) {
    try {
      await action();
      this.redraw(slot, null, () => null);
    } catch (error) {
      const message = `Not up to date: ${error.message}. Trying again.`;
      this.redraw(slot, message, () => html("p", { class: "notice bad", role: "alert" }, message));
    }
  }

  async get(path, query = {}) {
    // Built on the origin, since a browser will not fetch an address that holds a password.
    const address = new URL(`dashboard/${path}`, location.origin + location.pathname);
    address.search = new URLSearchParams(query);
    const response = await fetch(address).catch(() => {
      throw new Error("the server does not answer");
    });
    if (response.ok) return response.status === 204 ? null : response.json();
    const refusal = await response.json().catch(() => ({}));
    throw new Error(refusal.message ?? `the server answered ${response.status}`);
  }

  async list() {
    this.sessions = await this.get("sessions");
    this.sessions.forEach((session) => this.notePace(session));
    this.draw();
  }

  notePace({ name, state, replications }) {
    const now = performance.now();
    const marks = state === "running" ? this.paces.get(name) ?? [] : [];
    if (replications !== marks.at(-1)?.replications) marks.push({ now, replications });
    while (marks.length > 5 && now - marks[0].now > PACE_MILLISECONDS) marks.shift();
    this.paces.set(name, marks);
  }

  /** How long the rest of the budget would take at the recent pace. */
  timeLeft({ name, budget, replications, workers }) {
    const marks = this.paces.get(name);
    const done = replications - marks[0].replications;
    if (marks.length < 3 || done <= 0 || !workers.length) return "";
    const seconds = (performance.now() - marks[0].now) / 1000;
    return `about ${duration(((budget - replications) * seconds) / done)}`;
  }

  /** Leaves a part alone while it would look the same, so that it keeps its focus. */
  redraw(slot, state, draw) {
    const key = JSON.stringify(state);
    if (this.drawn[slot] === key) return;
    this.drawn[slot] = key;
    const focused = this.slots[slot].querySelector("a:focus")?.hash;
    show(this.slots[slot], draw());
    [...this.slots[slot].querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
  }

  draw() {
    const wanted = new URLSearchParams(location.hash.slice(1)).get("session") ?? this.watched?.name;
    const chosen = this.sessions.find(({ name }) => name === wanted)
      ?? this.sessions.find(({ state }) => state === "running") ?? this.sessions[0];
    if (chosen?.name !== this.watched?.name) {
      this.watched = chosen && { name: chosen.name, version: "", view: new ResultView() };
      show(this.slots.result);
    }
    this.redraw("sessions", [this.sessions, chosen?.name], () => this.drawSessions(chosen));
    this.redraw("heading", chosen, () => chosen && drawHeading(chosen));
    this.redraw("workers", chosen, () => chosen && drawWorkers(chosen));
    const { watched } = this;
    if (!watched?.isAsking) this.attempt("refusal", () => chosen && this.follow(chosen, watched));
  }

  async follow({ name, state, version }, watched) {
    if (watched.version === version || state === "unavailable") return;
    watched.isAsking = true;
    try {
      const data = await this.get("result", { session: name, shown: watched.version });
      if (!data || watched !== this.watched) return;
      watched.version = data.version;
      watched.view.update(data);
      if (!watched.view.element.isConnected) show(this.slots.result, watched.view.element);
    } finally {
      watched.isAsking = false;
    }
  }

  drawSessions(chosen) {
    if (!chosen) {
      const command = html("code", {}, "crs create");
      return html("p", {}, "There are no sessions yet. ", command, " adds one.");
    }
    const rows = this.sessions.map((session) => [
      html("a", {
        href: `#${new URLSearchParams({ session: session.name })}`,
        "aria-current": session === chosen ? "true" : null,
      }, session.name),
      stateBadge(session.state),
      bar(session.replications / (session.budget || 1)),
      `${whole(session.replications)} of ${whole(session.budget)}`,
      this.timeLeft(session),
      ...[session.workers.length, session.outstanding, session.failed].map(whole),
    ]);
    const head = [
      "Session", "State", "Progress", "Replications", "Budget lasts", "Workers", "Leased", "Failed",
    ];
    return table({ head, rows, numeric: [3, 4, 5, 6, 7] });
  }
}

function duration(seconds) {
  const units = [["day", 86_400], ["hour", 3600], ["minute", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return counted(Math.round(seconds / size), unit);
}

function drawHeading({ name, state, reason, strategy, contexts, treatments }) {
  const facts = state === "unavailable" ? []
    : [counted(contexts, "context"), counted(treatments, "treatment"), `strategy ${strategy}`];
  const needsHelp = state === "paused" || state === "unavailable";
  return html("header", {},
    html("h2", { class: "session" }, name, " ", stateBadge(state)),
    html("p", { class: "note" }, [...facts, !needsHelp && reason].filter(Boolean).join(" · ")),
    needsHelp && html("p", { class: "notice bad" }, reason));
}

function drawWorkers({ state, workers }) {
  if (!workers.length || state === "finished") {
    return state === "running" && html("p", { class: "note" },
      "No worker has been heard from lately. ", html("code", {}, "crs work"), " adds workers.");
  }
  const rows = workers.map(({ name, leases, replications, idle_seconds }) =>
    [name || "unnamed", whole(leases), whole(replications), `${duration(idle_seconds)} ago`]);
  const head = ["Worker", "Leases", "Replications leased", "Last heard"];
  return table({ head, rows, numeric: [1, 2, 3] });
}

new Dashboard(document.querySelector("main")).run();
