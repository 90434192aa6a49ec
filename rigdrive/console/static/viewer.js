// A view of the console: its toolbar, its rows of charts, and its tables.

import { get } from "./api.js";
import { button, byId, el, failure, fill, labelled, select, table } from "./dom.js";
import { Row } from "./row.js";
import { Timeline } from "./timeline.js";

const HINT = "Drag to zoom, or use Ctrl + wheel; Shift + wheel pans. Keys: ← → + − 0";

export class Viewer {
  /** `openEvent` is given the key of an event that is clicked in a job's table. */
  constructor(marks, openEvent) {
    Object.assign(this, { marks, openEvent, rows: [], timeline: null, choices: {}, play: null, other: null, turn: 0 });
    this.observer = new IntersectionObserver((entries) => this.seen(entries), { root: byId("content"), rootMargin: "60px" });
    new ResizeObserver(() => this.rows.forEach((row) => row.plots.forEach((plot) => plot.resize()))).observe(byId("content"));
    document.addEventListener("keydown", (event) => this.pressed(event));
  }

  /** A new play, or another event, brings the view back to the last play. */
  forgetPlays() {
    this.play = this.other = null;
  }

  clear() {
    this.turn += 1;
    this.observer.disconnect();
    this.rows.forEach((row) => row.destroy());
    this.rows = [];
    this.outline = null;
  }

  get query() {
    const { view, play, other } = this;
    return { view, event: this.summary.event, play, other, choice: this.choices[view] };
  }

  async show(view, summary) {
    const scrolled = view === this.view ? byId("content").scrollTop : 0;
    Object.assign(this, { view, summary });
    let turn = (this.turn += 1);
    try {
      const outline = await get("outline", this.query);
      if (turn !== this.turn) return;
      this.clear();
      turn = this.turn;
      this.build(outline);
      byId("content").scrollTop = scrolled;
      if (view === "Refusal" || summary.overload) this.rows[outline.rows.findIndex((row) => row.flag)]?.node.scrollIntoView({ block: "nearest" });
      if (view === "Record" && !this.choices.Record) await this.addFaults();
    } catch (error) {
      if (turn !== this.turn) return;
      this.clear();
      fill(byId("toolbar"));
      fill(byId("content"), failure(error.message));
    }
  }

  build(outline) {
    this.outline = outline;
    const { extent, step, rows } = outline;
    // Views of the same record keep the stretch that the user has zoomed to.
    if (extent && `${extent}` !== `${this.timeline?.extent}`) {
      this.timeline = new Timeline(extent, step, () => this.rows.forEach((row) => row.timeline && row.outdate()));
      this.marks.attach(this.timeline);
    }
    const timeline = extent ? this.timeline : null;
    this.rows = rows.map((heading, row) => new Row(heading, { ...this.query, row }, timeline, rows.length === 1));
    this.note = el("p.note", {}, outline.note);
    this.tables = el("div", {}, outline.tables.map(table));
    if (this.view === "Events") this.linkEvents();
    const hint = extent && el("p.note", {}, HINT, this.hasWorst && "; W finds the worst stretch of the channel in focus");
    fill(byId("content"), this.note, this.rows.map((row) => row.node), hint, this.tables);
    this.rows.forEach((row) => this.observer.observe(row.node));
    fill(byId("toolbar"), this.controls());
  }

  linkEvents() {
    const { rows } = this.tables.querySelector("tbody");
    this.summary.events.forEach(({ key, name }, number) => {
      fill(rows[number].cells[0], button(name, () => this.openEvent(key), { className: "link" }));
    });
  }

  /** The search for faults waits until the first charts are there. */
  async addFaults() {
    const turn = this.turn;
    do await new Promise((resolve) => setTimeout(resolve, 100));
    while (turn === this.turn && this.rows.some((row) => row.isLoading));
    const outline = await get("outline", { ...this.query, view: "Record", choice: "faults" });
    this.choices.Record = "faults";
    if (turn !== this.turn) return;
    this.outline = outline;
    this.note.textContent = outline.note;
    fill(this.tables, outline.tables.map(table));
    fill(byId("toolbar"), this.controls());
    this.rows.forEach((row, number) => {
      row.label(outline.rows[number]);
      row.query.choice = "faults";
      row.outdate();
    });
  }

  seen(entries) {
    for (const { target, isIntersecting } of entries) {
      const row = this.rows.find(({ node }) => node === target);
      if (!row) continue;
      row.isVisible = isIntersecting;
      row.load();
    }
  }

  get hasWorst() {
    return this.view === "Response" && this.summary.iteration.plays.length > 0;
  }

  controls() {
    const { extent, choice, jumps, compares_plays: comparesPlays } = this.outline;
    const again = () => this.show(this.view, this.summary);
    const controls = comparesPlays ? this.playChoices(again) : [];
    if (choice) {
      const onchange = (event) => {
        this.choices[this.view] = event.target.value;
        again();
      };
      controls.push(labelled(choice.label, select(choice.options.map((text) => [text, text]), choice.chosen, { id: "choice", onchange })));
    }
    if (extent) controls.push(...this.timeline.controls());
    if (this.hasWorst) controls.push(button("Worst stretch", () => this.toWorst(null), { id: "worst", title: "Key W" }));
    if (jumps.length) {
      const options = jumps.map(({ label, start }, number) => [number, `${label}, at ${start.toFixed(2)} s`]);
      const onchange = (event) => event.target.value !== "" && this.jump(jumps[event.target.value]);
      controls.push(select([["", `Jump to (${jumps.length})`], ...options], "", { id: "jump", "aria-label": "Jump to", onchange }));
    }
    return controls;
  }

  playChoices(again) {
    const { plays } = this.summary.iteration;
    if (!plays.length) return [];
    const options = plays.map(({ number, label }) => [number, label]);
    const chosen = (key) => (event) => {
      this[key] = event.target.value || null;
      again();
    };
    const last = plays.findLast((play) => !play.is_undone)?.number;
    const first = select(last ? options : [["", "None in use"], ...options], this.play ?? last, { id: "play", "aria-label": "Play", onchange: chosen("play") });
    const second = select([["", "Lay over..."], ...options], this.other, { id: "other", "aria-label": "Lay over", onchange: chosen("other") });
    return [el("div.buttons", {}, first, second)];
  }

  jump(span) {
    this.timeline.jump(span);
    this.rows[span.row]?.node.scrollIntoView({ block: "nearest" });
  }

  async toWorst(row) {
    try {
      const span = await get("worst", { ...this.query, row });
      this.jump(span);
      this.note.textContent = `${span.label}. ${this.outline.note}`;
    } catch (error) {
      this.note.textContent = error.message;
    }
  }

  pressed(event) {
    if (!this.outline?.extent || event.target.closest("input, select, dialog") || event.defaultPrevented) return;
    if (event.key.toLowerCase() === "w" && this.hasWorst && !event.ctrlKey) {
      const row = this.rows.findIndex(({ node }) => node === event.target);
      this.toWorst(row < 0 ? null : row);
    } else {
      this.timeline.pressed(event);
    }
  }
}
