// Stretches that the user marks in a record, as the options of `rigdrive accelerate`.

import { button, byId, el, fill } from "./dom.js";

export class Marks {
  constructor() {
    Object.assign(this, { spans: [], isMarking: false, timeline: null });
  }

  attach(timeline) {
    this.timeline = timeline;
    timeline.marks = this.spans;
  }

  /** Outwards to a millisecond, so that the stretch holds all that was marked. Those that overlap become one. */
  add(from, to) {
    const [first, last] = this.timeline.extent;
    let start = Math.floor(1000 * Math.max(from, first) + 1e-6) / 1000;
    let end = Math.min(Math.ceil(1000 * to - 1e-6), Math.floor(1000 * (last + this.timeline.step) + 1e-6)) / 1000;
    const apart = this.spans.filter((span) => span.end < start || span.start > end);
    for (const span of this.spans.filter((each) => !apart.includes(each))) {
      [start, end] = [Math.min(start, span.start), Math.max(end, span.end)];
    }
    if (end > start) this.set([...apart, { start, end }].sort((a, b) => a.start - b.start));
  }

  set(spans) {
    this.spans.splice(0, Infinity, ...spans);
    this.show();
    this.timeline.changed();
  }

  option(title, text) {
    const copy = async (event) => {
      await navigator.clipboard.writeText(text);
      event.target.textContent = "Copied";
    };
    return el("div.stack", {}, el("div.buttons", {}, el("span.soft", {}, title), button("Copy", copy, { "aria-label": `Copy: ${title}` })), el("code", {}, text));
  }

  show() {
    const onchange = (event) => {
      this.isMarking = event.target.checked;
      this.timeline.onMark = this.isMarking ? (start, end) => this.add(start, end) : null;
    };
    const flags = (flag) => this.spans.map(({ start, end }) => `${flag} ${start}:${end}`).join(" ");
    const pairs = this.spans.map(({ start, end }) => `[${start.toFixed(3)}, ${end.toFixed(3)}]`).join(", ");
    const buttons = [
      button("Mark what is shown", () => this.add(...this.timeline.range), { id: "mark" }),
      button("Clear", () => this.set([]), { id: "unmark", disabled: !this.spans.length }),
    ];
    const options = [
      this.option("To keep it in an edit", flags("--protect")),
      this.option("To leave it out", flags("--exclude")),
      this.option("For protect or exclude in a job", `[${pairs}]`),
    ];
    byId("marks").hidden = false;
    fill(
      byId("marks"),
      el("h2", {}, "Mark stretches"),
      el("label", {}, el("input", { type: "checkbox", id: "marking", checked: this.isMarking, onchange }), " Dragging marks a stretch"),
      el("div.buttons", {}, buttons),
      this.spans.length > 0 && options,
    );
  }
}
