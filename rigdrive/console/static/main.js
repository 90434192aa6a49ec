// The page follows the folder: it asks for a pulse all the time, and draws anew what has changed.

import { Refusal, download, get, post } from "./api.js";
import { byId, confirmed, el, fill, table } from "./dom.js";
import { Marks } from "./marks.js";
import { settingsForm } from "./settings.js";
import { showNext, showOutcome, showStanding, showWork } from "./sidebar.js";
import { toolForms } from "./tools.js";
import { Viewer } from "./viewer.js";

const [IDLE_PULSE_MS, BUSY_PULSE_MS] = [1000, 200];
const FORMS = { Settings: settingsForm, Tools: toolForms };

class App {
  constructor() {
    Object.assign(this, { summary: null, pulse: null, tab: null, event: null, trouble: "", sending: "", awaited: null, drawn: {} });
    this.marks = new Marks();
    this.viewer = new Viewer(this.marks, (event) => this.choose(event, "Response"));
    this.refreshing = Promise.resolve();
    byId("event").onchange = (event) => this.choose(event.target.value);
    byId("tabs").onkeydown = (event) => this.stepTabs(event);
    this.listenForDrops();
  }

  // Acting

  /** Run a request of the user's, and show a refusal on the page. */
  async attempt(request) {
    let trouble = (this.trouble = "");
    try {
      await request();
    } catch (error) {
      trouble = error.message;
    }
    this.sending = "";
    await this.refresh();
    if (trouble) this.trouble = trouble;
    this.draw();
  }

  /** `seen` is the summary that the user decided on, which may be older than a dialog's end. */
  order(order, details = {}, seen = this.summary) {
    return this.attempt(async () => {
      const body = JSON.stringify({ order, revision: seen.revision, event: seen.event, ...details });
      this.awaited = (await post("order", {}, body)).number;
    });
  }

  async upload(file) {
    // A browser hides an answer that comes while it is still sending.
    if (file.size > this.pulse.most_upload) throw new Refusal(file.name + this.pulse.too_large);
    this.sending = `Sending ${file.name}`;
    this.draw();
    return (await post("upload", { name: file.name }, file)).upload;
  }

  take(files) {
    const [seen, chosen] = [this.summary, [...files]];
    return this.attempt(async () => {
      if (chosen.length !== 1) throw new Refusal("drop one recording at a time");
      const inspected = Boolean(seen.overload);
      const question = el("p", {}, "Take this file only if the overload was a fault of the last recording, and the specimen is sound.");
      if (inspected && !(await confirmed("Is this the corrected recording?", "Take it", el("p", {}, seen.overload), question))) return;
      await this.order("take", { upload: await this.upload(chosen[0]), inspected }, seen);
    });
  }

  listenForDrops() {
    const isForField = (event) => event.target.closest?.("input[type=file]");
    document.addEventListener("dragover", (event) => {
      if (isForField(event)) return;
      event.preventDefault();
      document.body.classList.add("dropping");
    });
    document.addEventListener("dragleave", () => document.body.classList.remove("dropping"));
    document.addEventListener("drop", (event) => {
      document.body.classList.remove("dropping");
      if (isForField(event)) return;
      event.preventDefault();
      if (event.dataTransfer.files.length) this.take(event.dataTransfer.files);
    });
  }

  choose(event, tab = this.tab) {
    Object.assign(this, { event, tab });
    this.drawn.summary = null;
    this.refresh();
  }

  // Following

  async follow() {
    await this.refresh();
    setTimeout(() => this.follow(), this.pulse?.busy || this.awaited ? BUSY_PULSE_MS : IDLE_PULSE_MS);
  }

  /** One after the other, so that an old answer never overtakes a new one. */
  refresh() {
    this.refreshing = this.refreshing.then(async () => {
      try {
        await this.fetchAndDraw();
        byId("offline").hidden = true;
      } catch (error) {
        const lost = "⚠ The console does not answer, so this page may be out of date. Start it again, and open its new address.";
        if (!(error instanceof Refusal || error.message.includes("fetch"))) reportError(error);
        Object.assign(byId("offline"), { hidden: false, textContent: error instanceof Refusal ? `⚠ ${error.message}` : lost });
      }
    });
    return this.refreshing;
  }

  async fetchAndDraw() {
    const pulse = await get("pulse");
    const stamp = `${pulse.revision} ${pulse.outcome?.has_failed ? pulse.outcome.number : ""}`;
    if (stamp !== this.drawn.summary) {
      this.adopt(await this.fetchSummary());
      this.drawn.summary = stamp;
    }
    this.pulse = pulse;
    this.draw();
    if (this.awaited && !pulse.busy) await this.finished(pulse.outcome?.number === this.awaited ? pulse.outcome : null);
  }

  /** When a job moves on to another event, so does the page. */
  async fetchSummary() {
    const summary = await get("summary", { event: this.event });
    const hasMovedOn = this.summary && summary.current !== null && summary.current !== this.summary.current;
    if (!hasMovedOn || summary.event === summary.current) return summary;
    return get("summary", { event: summary.current });
  }

  adopt(summary) {
    const before = this.summary;
    const playsOf = (each) => JSON.stringify([each?.event, each?.iteration?.plays]);
    if (playsOf(before) !== playsOf(summary)) this.viewer.forgetPlays();
    Object.assign(this, { summary, event: summary.event, trouble: "" });
    const tabs = this.tabs;
    const hasNewPlay = before?.event === summary.event && summary.iteration?.plays.length > before.iteration?.plays.length;
    const isNews = (summary.overload && !before?.overload) || (hasNewPlay && this.tab === "Events" && summary.is_manual);
    if (tabs.includes("Refusal") && !before?.views.includes("Refusal")) this.tab = "Refusal";
    else if (isNews && tabs.includes("Response")) this.tab = "Response";
    else if (!tabs.includes(this.tab)) this.tab = this.tab && tabs.includes("Response") ? "Response" : tabs[0];
    this.drawHeader();
    this.drawTabs();
    if (summary.kind === "record") this.marks.show();
    // What the user has typed into a tool stays.
    if (this.tab !== "Tools" || before?.event !== summary.event) this.drawTab();
  }

  async finished(outcome) {
    this.awaited = null;
    if (!byId("dialog").open && document.activeElement === document.body) byId("outcome").focus();
    if (!outcome?.download) return;
    await download("download").catch((error) => (this.trouble = error.message));
    if (outcome.tables.length) byId("content").scrollTop = 0;
  }

  // Drawing

  /** Only what has changed, so that the focus and an open list stay where they are. */
  draw() {
    const { pulse, summary } = this;
    const parts = {
      next: [showNext, [summary, pulse.busy, this.sending, pulse.watch, pulse.is_watching]],
      outcome: [showOutcome, [pulse.outcome, this.trouble]],
      standing: [showStanding, [summary, Boolean(pulse.busy)]],
      alarm: [() => this.drawAlarm(), [summary, pulse.outcome]],
      made: [() => this.drawMade(), [pulse.outcome]],
    };
    for (const [name, [show, inputs]] of Object.entries(parts)) {
      const stamp = JSON.stringify(inputs);
      if (stamp !== this.drawn[name]) show(this);
      this.drawn[name] = stamp;
    }
    showWork(this);
  }

  drawMade() {
    if (byId("made")) fill(byId("made"), this.pulse.outcome?.tables.map(table));
  }

  /** A recording that could not be taken leaves no overload in the folder, so the last outcome counts too. */
  drawAlarm() {
    const { outcome } = this.pulse;
    const overload = this.summary.overload ?? (outcome?.is_overload ? outcome.text : "");
    document.title = `${overload ? "⚠ OVERLOAD - " : ""}${this.summary.title} - rigdrive`;
    Object.assign(byId("overload"), { hidden: !overload, textContent: overload ? `⚠ ${overload}` : "" });
  }

  drawHeader() {
    const { title, subtitle, events, event, kind } = this.summary;
    byId("title").textContent = title;
    byId("subtitle").textContent = subtitle;
    byId("event-choice").hidden = kind !== "job";
    fill(byId("event"), events.map(({ key, name }) => el("option", { value: key, selected: key === event }, name)));
  }

  get tabs() {
    const { views, iteration, kind } = this.summary;
    return [...views, ...(iteration ? ["Settings"] : []), ...(kind === "record" ? [] : ["Tools"])];
  }

  drawTabs() {
    const tab = (name) => {
      const isOpen = name === this.tab;
      const properties = { id: `tab-${name}`, role: "tab", "aria-selected": isOpen, tabIndex: isOpen ? 0 : -1 };
      return el("button", { ...properties, onclick: () => this.open(name) }, name);
    };
    fill(byId("tabs"), this.tabs.map(tab));
  }

  stepTabs(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    this.open(this.tabs.at((this.tabs.indexOf(this.tab) + step) % this.tabs.length));
    byId(`tab-${this.tab}`).focus();
  }

  open(name) {
    this.tab = name;
    this.drawTabs();
    this.drawTab();
  }

  drawTab() {
    if (!FORMS[this.tab]) return this.viewer.show(this.tab, this.summary);
    this.viewer.clear();
    fill(byId("toolbar"));
    fill(byId("content"), FORMS[this.tab](this));
    if (this.pulse) this.drawMade();
  }
}

new App().follow();
