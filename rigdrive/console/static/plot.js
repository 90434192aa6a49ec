// One chart, drawn by uPlot. A logarithmic axis is a linear one over the logarithms.

import { el, fill } from "./dom.js";

// Blue and orange stay apart with every common kind of colour blindness. Dashes and widths tell the rest.
const STYLES = {
  plain: { stroke: "#0b5fa5", width: 1 },
  reference: { stroke: "#6aaee6", width: 3.4 },
  main: { stroke: "#c85a00", width: 1 },
  other: { stroke: "#5b2a86", width: 1, dash: [5, 3] },
  error: { stroke: "#1b2430", width: 1 },
  "other-error": { stroke: "#a583c7", width: 1, dash: [5, 3] },
  faint: { stroke: "#c3cad4", width: 1 },
};
const FONT = '12px "Segoe UI", system-ui, sans-serif';
const AXIS = { font: FONT, stroke: "#556070", grid: { stroke: "#e9ecf1", width: 1 }, ticks: { show: false }, gap: 3 };
// Where only peaks are drawn, a trace is an area. Thin lines are then quick, and the one below must shine through.
const OVER_PEAKS = { reference: "#3f8fd6", main: "rgba(224, 112, 0, .72)", other: "rgba(91, 42, 134, .55)" };
const PIXELS_PER_SHOWN_SAMPLE = 7;

export function numberText(value, digits = 6) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential().replace("e+", "e") : `${rounded}`;
}

const placed = (axis, value) => (value === null || !axis.is_log ? value : value > 0 ? Math.log10(value) : null);

function logTicks(low, high, most) {
  const span = high - low;
  const factors = span < 0.6 ? [1, 1.5, 2, 3, 4, 5, 6, 8] : 3 * span <= most ? [1, 2, 5] : [1];
  const stride = Math.max(1, Math.ceil(span / most));
  const ticks = [];
  for (let power = Math.floor(low / stride) * stride; power <= high; power += stride) {
    ticks.push(...factors.map((factor) => power + Math.log10(factor)));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

/** The largest round number below the top, and its negative. */
function ticksAboutZero(high) {
  const power = 10 ** Math.floor(Math.log10(high));
  const tick = Math.floor(high / power) * power;
  return [-tick, 0, tick];
}

function ticksOf(axis, space, pixels) {
  if (axis.is_about_zero) {
    return { splits: (_, __, low, high) => ticksAboutZero(0.85 * high), values: (_, ticks) => ticks.map((tick) => numberText(tick)) };
  }
  if (!axis.is_log) {
    const whole = axis.is_whole ? { incrs: [1, 2, 5, 10, 20, 50] } : {};
    return { space, values: (_, ticks) => ticks.map((tick) => numberText(tick, 9)), ...whole };
  }
  const text = (tick) => (tick >= 5 || tick < -3 ? Number((10 ** tick).toPrecision(2)).toExponential().replace("e+", "e") : numberText(10 ** tick, 2));
  return { splits: (_, __, low, high) => logTicks(low, high, pixels / space), values: (_, ticks) => ticks.map(text) };
}

/** From all the data, as uPlot would leave out a peak whose column starts just before the left edge. */
function heightRange(chart, data) {
  if (chart.y_axis.range) return chart.y_axis.range.map((value) => placed(chart.y_axis, value));
  let [low, high] = [Infinity, -Infinity];
  for (const values of [...data.slice(1), chart.levels.map((level) => placed(chart.y_axis, level.value))]) {
    for (const value of values) {
      if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) return [0, 1];
  if (chart.y_axis.is_about_zero) [low, high] = [Math.min(low, -high), Math.max(high, -low)];
  const margin = 0.07 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

export class Plot {
  /** `options` has the `height`, whether it `hasAxis` below, a `legend` node, and for a time axis its `link`. */
  constructor(holder, chart, options) {
    Object.assign(this, { holder, options });
    this.take(chart);
    const { height, hasAxis, link } = options;
    const width = holder.clientWidth;
    const xTicks = ticksOf(chart.x_axis, link ? 80 : 48, width);
    if (link) xTicks.values = (_, ticks) => ticks.map((tick) => (hasAxis ? `${numberText(tick, 9)} s` : ""));
    const settings = {
      width,
      height,
      padding: [7, 28, hasAxis ? 0 : 3, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: true, y: false, setScale: !link, dist: 4 } },
      scales: { x: { time: false, range: (_, low, high) => this.widthRange(low, high) }, y: { range: () => this.heights } },
      axes: [
        { ...AXIS, ...xTicks, size: hasAxis ? 22 : 4, ...(link ? {} : { label: chart.x_axis.label, labelFont: FONT, labelSize: 16 }) },
        { ...AXIS, ...ticksOf(chart.y_axis, 22, height - 45), size: 62 },
      ],
      series: [{}, ...chart.series.map((series) => this.styleOf(series))],
      hooks: {
        drawClear: [(plot) => this.drawShades(plot)],
        draw: [(plot) => this.drawLevels(plot)],
        setCursor: [(plot) => this.showValues(plot.cursor.idx)],
        setSelect: [(plot) => this.selected(plot)],
      },
    };
    if (link) settings.cursor.sync = { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } };
    this.plot = new uPlot(settings, this.data, holder);
    this.showValues(null);
  }

  take(chart) {
    this.chart = chart;
    const along = (axis, values) => (axis.is_log ? values.map((value) => placed(axis, value)) : values);
    this.data = [along(chart.x_axis, chart.x), ...chart.series.map((series) => along(chart.y_axis, series.values))];
    this.heights = heightRange(chart, this.data);
  }

  widthRange(low, high) {
    if (this.options.link) return this.options.link.range;
    if (this.chart.x_axis.is_whole) return [this.chart.x[0] - 0.3, this.chart.x.at(-1) + 0.3];
    return low < high ? [low, high] : [0, 1];
  }

  styleOf({ role }) {
    const { stroke, width, dash } = STYLES[role];
    const isByPlay = this.chart.x_axis.is_whole && role !== "faint";
    const hasRoom = (plot) => plot.data[0].length * PIXELS_PER_SHOWN_SAMPLE < plot.width;
    const show = (plot) => isByPlay || (Boolean(this.options.link) && hasRoom(plot));
    const points = { show, size: isByPlay ? 8 : 3 + width, width: 0, fill: stroke };
    const colour = () => (this.chart.has_peaks && OVER_PEAKS[role]) || stroke;
    if (this.chart.has_peaks) return { stroke: colour, width: 1, dash: [], points, pxAlign: false };
    return { stroke: colour, width: isByPlay ? 2 : Math.max(width, 1.3), dash: dash ?? [], points, pxAlign: false };
  }

  show(chart) {
    this.take(chart);
    chart.series.forEach((series, number) => {
      const { width, dash } = this.styleOf(series);
      Object.assign(this.plot.series[number + 1], { width, dash });
    });
    this.plot.setData(this.data, true);
  }

  /** Follow the linked range at once, with the data at hand. */
  follow() {
    const [min, max] = this.options.link.range;
    this.plot.setScale("x", { min, max });
  }

  selected(plot) {
    const { left, width } = plot.select;
    if (!this.options.link || !width) return;
    plot.setSelect({ left: 0, width: 0 }, false);
    this.options.link.dragged(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }

  drawShades(plot) {
    const { ctx, bbox } = plot;
    const shade = (spans, colour, least) => {
      ctx.fillStyle = colour;
      for (const span of spans) {
        const [left, right] = [span.start, span.end].map((x) => plot.valToPos(placed(this.chart.x_axis, x), "x", true));
        const [from, to] = [Math.max(left, bbox.left), Math.min(Math.max(right, left + least), bbox.left + bbox.width)];
        if (to > from) ctx.fillRect(from, bbox.top, to - from, bbox.height);
      }
    };
    ctx.save();
    // A stretch that concerns one channel is a fault, and must be seen however short it is.
    shade(this.chart.shades.filter((span) => span.row === null), "rgba(85, 96, 112, .16)", 0);
    shade(this.chart.shades.filter((span) => span.row !== null), "rgba(255, 190, 0, .38)", 5);
    shade(this.options.link?.marks ?? [], "rgba(91, 42, 134, .22)", 2);
    ctx.restore();
  }

  drawLevels(plot) {
    const { ctx, bbox } = plot;
    const scale = devicePixelRatio;
    ctx.save();
    ctx.strokeStyle = ctx.fillStyle = "#1b2430";
    Object.assign(ctx, { lineWidth: scale, font: FONT.replace("12", 11 * scale), textAlign: "left" });
    ctx.setLineDash([7 * scale, 4 * scale]);
    for (const { value, label } of this.chart.levels) {
      const y = plot.valToPos(placed(this.chart.y_axis, value), "y", true);
      const isHigh = y < bbox.top + bbox.height / 2;
      ctx.beginPath();
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(bbox.left + bbox.width, y);
      ctx.stroke();
      ctx.textBaseline = isHigh ? "top" : "bottom";
      ctx.fillText(`${label} ${numberText(value)}`, bbox.left + 4 * scale, y + (isHigh ? 3 : -2) * scale);
    }
    ctx.restore();
  }

  showValues(index) {
    const { x, series } = this.chart;
    const has = (values) => index !== null && index !== undefined && typeof values[index] === "number";
    const entries = series.filter(({ role }) => role !== "faint").map(({ label, role, values }) => {
      const swatch = el("span.swatch");
      swatch.style.borderTop = `${STYLES[role].width > 1 ? 3 : 2}px ${STYLES[role].dash ? "dashed" : "solid"} ${STYLES[role].stroke}`;
      return el("span", {}, label && swatch, label, has(values) && el("b", {}, ` ${numberText(values[index], 5)}`));
    });
    const where = this.chart.has_peaks ? `${index % 2 ? "highest" : "lowest"} near` : "at";
    const digits = this.options.link && !this.chart.has_peaks ? 7 : 5;
    const place = this.options.showsPlace && has(x) && el("span", {}, `${where} ${numberText(x[index], digits)}${this.options.link ? " s" : ""}`);
    fill(this.options.legend, place, entries);
  }

  resize() {
    if (this.holder.clientWidth !== this.plot.width) this.plot.setSize({ width: this.holder.clientWidth, height: this.options.height });
  }

  destroy() {
    this.plot.destroy();
  }
}
