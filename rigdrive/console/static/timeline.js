// The stretch of time that all charts of a view show, and the controls that move it.

import { button, el, labelled, numberField } from "./dom.js";

const FEWEST_SAMPLES = 6;
const ZOOM = 2;
const PAN = 0.25;

export class Timeline {
  /** `changed` is called whenever the range moves. While `onMark` is set, a drag marks and does not zoom. */
  constructor(extent, step, changed) {
    Object.assign(this, { extent, step, changed, range: [...extent], marks: [], onMark: null });
    const typed = () => this.fields.every((field) => field.value !== "") && this.show(...this.fields.map((field) => field.valueAsNumber));
    this.fields = ["from", "to"].map((id) => numberField("", { id, onchange: typed }));
    this.showFields();
  }

  get width() {
    return this.range[1] - this.range[0];
  }

  show(start, end) {
    const [first, last] = this.extent;
    const wanted = end > start ? end - start : this.width;
    const width = Math.min(Math.max(wanted, FEWEST_SAMPLES * this.step), last - first);
    const from = Math.min(Math.max(start + (wanted - width) / 2, first), last - width);
    this.range = [from, from + width];
    this.showFields();
    this.changed();
  }

  /** With some of its surroundings. */
  jump({ start, end }) {
    const margin = Math.max(0.15 * (end - start), 40 * this.step);
    this.show(start - margin, end + margin);
  }

  zoom(factor, about = this.range[0] + this.width / 2) {
    this.show(...this.range.map((edge) => about + (edge - about) / factor));
  }

  pan(share) {
    const shift = share * this.width;
    this.show(...this.range.map((edge) => edge + shift));
  }

  dragged(start, end) {
    if (this.onMark) this.onMark(start, end);
    else this.show(start, end);
  }

  showFields() {
    const decimals = Math.max(1, Math.ceil(-Math.log10(this.width)) + 2);
    this.fields.forEach((field, side) => (field.value = Number(this.range[side].toFixed(decimals))));
  }

  get moves() {
    return [
      { sign: "←", name: "Earlier", keys: ["ArrowLeft"], run: () => this.pan(-PAN) },
      { sign: "→", name: "Later", keys: ["ArrowRight"], run: () => this.pan(PAN) },
      { sign: "+", name: "Zoom in", keys: ["+", "="], run: () => this.zoom(ZOOM) },
      { sign: "−", name: "Zoom out", keys: ["-"], run: () => this.zoom(1 / ZOOM) },
      { sign: "All", name: "Show all", keys: ["0"], run: () => this.show(...this.extent) },
    ];
  }

  pressed(event) {
    const move = this.moves.find(({ keys }) => keys.includes(event.key));
    if (!move || event.ctrlKey || event.altKey || event.metaKey) return;
    event.preventDefault();
    move.run();
  }

  /** The plain wheel keeps scrolling through the channels. */
  wheeled(event, time) {
    const sideways = event.shiftKey ? event.deltaY || event.deltaX : Math.abs(event.deltaX) > Math.abs(event.deltaY) && event.deltaX;
    if (!event.ctrlKey && !sideways) return;
    event.preventDefault();
    if (event.ctrlKey) this.zoom(1.003 ** -event.deltaY, time);
    else this.pan(sideways / 800);
  }

  controls() {
    const buttons = this.moves.map(({ sign, name, keys, run }) =>
      button(sign, run, { id: `move-${keys[0]}`, "aria-label": name, title: `${name} (key ${keys[0].replace("Arrow", "")})` }),
    );
    return [el("div.buttons", {}, labelled("From", this.fields[0]), labelled("to", this.fields[1]), "s"), el("div.buttons", {}, buttons)];
  }
}
