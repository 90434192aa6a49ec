// One channel's charts. They are fetched only while the row is on the screen.

import { get } from "./api.js";
import { el, failure, fill } from "./dom.js";
import { Plot } from "./plot.js";

const [STACKED, LONE, SIDE_BY_SIDE, ONLY_ROW] = [[104, 76], 140, 205, 300];

export class Row {
  /** `query` names the view and the row. `timeline` is there if the charts are over time. */
  constructor(heading, query, timeline, isOnly) {
    Object.assign(this, { query, timeline, isOnly, plots: [], isVisible: false, isStale: true, isLoading: false });
    this.legend = el("div.legend");
    this.holder = el(timeline ? "div.plots.stacked" : "div.plots");
    this.holder.style.minHeight = `${timeline ? LONE : SIDE_BY_SIDE}px`;
    this.head = el("div.row-head");
    this.node = el("section.row", { tabIndex: 0, "aria-busy": true }, this.head, this.holder);
    this.label(heading);
  }

  label({ title, remark, flag }) {
    this.node.setAttribute("aria-label", title);
    const badge = flag && el("span.flag", { title: flag }, `⚠ ${flag}`);
    fill(this.head, el("h3", {}, title), remark && el("span.soft", {}, remark), badge, this.legend);
  }

  outdate() {
    this.isStale = true;
    this.node.setAttribute("aria-busy", true);
    if (this.isVisible && this.timeline) this.plots.forEach((plot) => plot.follow());
    this.load();
  }

  /** One request at a time, so that fast zooming does not pile them up. */
  async load() {
    if (!this.isVisible || !this.isStale || this.isLoading) return;
    [this.isStale, this.isLoading] = [false, true];
    const [start, end] = this.timeline?.range ?? [];
    const columns = Math.min(Math.max(Math.round((this.holder.clientWidth - 80) * devicePixelRatio), 100), 4000);
    try {
      const charts = await get("charts", { ...this.query, start, end, columns });
      if (this.node.isConnected) this.draw(charts);
    } catch (error) {
      this.destroy();
      fill(this.holder, failure(error.message));
    }
    this.isLoading = false;
    if (this.isStale) this.load();
    else this.node.setAttribute("aria-busy", false);
  }

  draw(charts) {
    if (this.plots.length) return this.plots.forEach((plot, number) => plot.show(charts[number]));
    const link = this.timeline;
    const figures = charts.map(() => el("figure"));
    const legends = charts.map(() => el("span.legend"));
    fill(this.holder, figures);
    if (link) fill(this.legend, legends[0]);
    this.plots = charts.map((chart, number) => {
      if (!link) fill(figures[number], el("figcaption", {}, chart.y_axis.label, legends[number]));
      if (link && number) fill(figures[number], el("div.inset", {}, legends[number]));
      const stacked = charts.length > 1 ? STACKED[number] : LONE;
      const height = link ? stacked : this.isOnly ? ONLY_ROW : SIDE_BY_SIDE;
      const hasAxis = !link || number === charts.length - 1;
      const plot = new Plot(figures[number], chart, { height, hasAxis, link, legend: legends[number], showsPlace: !link || !number });
      if (link) this.listen(plot.plot);
      return plot;
    });
  }

  listen(plot) {
    const timeOf = (event) => plot.posToVal(event.clientX - plot.over.getBoundingClientRect().left, "x");
    plot.over.addEventListener("wheel", (event) => this.timeline.wheeled(event, timeOf(event)), { passive: false });
    plot.over.addEventListener("dblclick", () => this.timeline.show(...this.timeline.extent));
  }

  destroy() {
    this.plots.forEach((plot) => plot.destroy());
    this.plots = [];
  }
}
