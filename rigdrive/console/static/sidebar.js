// The next step, the work under way, how the last action ended, and where the iteration stands.

import { address, download, post } from "./api.js";
import { button, byId, confirmed, el, failure, fill, labelled, numberField, select, warning } from "./dom.js";

const MOST_WARNINGS = 2;
const primary = (text, onclick, id = "primary") => el("button.primary", { type: "button", id, onclick }, text);
const reportLink = (tag, summary, text) =>
  el(tag, { href: address("report", { event: summary.event }), target: "_blank", rel: "noopener" }, text);

const changeWarning = ({ changed_profile: name }) => name && warning(`${name} has changed, but this drive keeps only the limits from before.`);

async function play(app) {
  const { summary } = app;
  const passes = numberField(1, { min: 1, max: 1000, step: 1, required: true });
  const content = [
    el("p", {}, `${summary.step.text} ${summary.step.remark}`),
    changeWarning(summary),
    el("p", {}, el("b", {}, "The actuators will move. "), "Check that nobody is at the rig, and that the controller's limits are armed."),
    labelled("Make at most", passes, " play(s), and stop at the goal"),
  ];
  if (await confirmed(`Play on ${summary.subtitle}?`, "Play now", ...content)) app.order("play", { passes: passes.valueAsNumber }, summary);
}

async function inspected(app) {
  const { summary } = app;
  const content = [el("p", {}, summary.overload), el("p", {}, "Nothing is played by this.")];
  if (await confirmed("Is the specimen sound?", "It is sound", ...content)) app.order("compute", { inspected: true }, summary);
}

async function accept(app) {
  const { summary } = app;
  const content = [el("p", {}, app.pulse.outcome.text), el("p", {}, "If it is wrong, the next drive makes up for it with real load.")];
  if (await confirmed("Overrule the refusal?", "Accept", ...content)) app.order("accept", {}, summary);
}

async function rollBack(app) {
  const { summary } = app;
  const kept = summary.iteration.plays.filter((each) => !each.is_undone).slice(0, -1);
  const options = [[0, "The start"], ...kept.map(({ number, label }) => [number, label])];
  const to = select(options, options.at(-1)[0]);
  const content = [labelled("Go back to", to), el("p", {}, "Later plays are set aside, and their files stay. The waiting drive is withdrawn.")];
  if (await confirmed("Roll back?", "Roll back", ...content)) app.order("rollback", { to: Number(to.value) }, summary);
}

async function exportChosen(app) {
  const { summary } = app;
  const { plays, best } = summary.iteration;
  const which = select(plays.map(({ number, label }) => [number, label]), best);
  if (!(await confirmed("Export a drive that was played", "Export", labelled("Drive", which)))) return;
  app.order("export", { number: Number(which.value) === best ? null : Number(which.value) }, summary);
}

const downloadDrive = (app) => app.attempt(() => download("drive", { revision: app.summary.revision }));

function mainControl(app) {
  const { summary } = app;
  const controls = {
    inspect: () => primary("I have inspected the specimen...", () => inspected(app)),
    compute: () => primary("Go on (nothing is played)", () => app.order("compute")),
    record: () => primary("Download the drive", () => downloadDrive(app)),
    play: () => primary("Play...", () => play(app)),
    export: () => primary(`Export drive ${summary.iteration.best}`, () => app.order("export")),
    report: () => reportLink("a.button.primary", summary, "Open the report"),
  };
  return controls[summary.step.task]();
}

function recordingControls(app) {
  const { watch, is_watching: checked } = app.pulse;
  const onchange = (event) => app.take(event.target.files);
  const chooser = el("input", { type: "file", id: "recording", hidden: true, onchange });
  const zone = el("button.drop", { type: "button", id: "drop", onclick: () => chooser.click() }, "Drop the recording on this page, or choose it...");
  const toggle = (event) => app.attempt(() => post("watch", { on: event.target.checked }));
  const watching = watch && el("label.wrap", {}, el("input", { type: "checkbox", id: "watch", checked, onchange: toggle }), ` ${watch}`);
  return [zone, chooser, watching];
}

export function showNext(app) {
  const { summary, pulse } = app;
  const node = byId("next");
  node.hidden = !summary.step || Boolean(pulse.busy || app.sending);
  if (!summary.step) return;
  const wantsRecording = summary.takes_recording && summary.is_manual && summary.step.task !== "export";
  const again = summary.offers_drive && summary.step.task !== "record" && button("Download the drive", () => downloadDrive(app));
  const heading = [el("h2", {}, "Next"), el("p.step", {}, summary.step.text), summary.step.remark && el("p.soft", {}, summary.step.remark)];
  const change = summary.changed_profile && [changeWarning(summary), button("Take the change over", () => app.order("take profile"), { className: "primary" })];
  fill(node, heading, change, mainControl(app), again, wantsRecording && recordingControls(app));
}

export function showWork(app) {
  const { busy, tasks, moves_rig: movesRig, is_stopping: isStopping } = app.pulse;
  const node = byId("work");
  node.hidden = !busy && !app.sending;
  if (node.hidden) return fill(node);
  // The button outlives the redrawing of the progress, so that no click on it is lost.
  if (!node.firstChild) {
    const stop = primary("", () => app.attempt(() => post("stop")), "stop");
    fill(node, el("h2"), el("div.stack"), stop);
  }
  const [title, list, stop] = node.children;
  title.textContent = busy ?? app.sending;
  const lines = tasks.map((task) => el("p", {}, task.title, el("span.soft", {}, ` ${Math.round(task.seconds)} s`)));
  const share = tasks.findLast((task) => task.share !== null)?.share;
  fill(list, lines, el("progress", { "aria-label": title.textContent, ...(share ? { value: share } : {}) }));
  const wasHidden = stop.hidden || !stop.textContent;
  const textContent = isStopping ? "Stopping after this play" : "Stop after the current play";
  Object.assign(stop, { hidden: !movesRig, disabled: isStopping });
  if (stop.textContent !== textContent) stop.textContent = textContent;
  if (movesRig && wasHidden) stop.focus();
}

function warnings(texts) {
  const more = texts.slice(MOST_WARNINGS);
  const folded = more.length > 0 && el("details", {}, el("summary", {}, `${more.length} more warning(s)`), el("div.stack", {}, more.map(warning)));
  return [...texts.slice(0, MOST_WARNINGS).map(warning), folded];
}

export function showOutcome(app) {
  const { outcome } = app.pulse;
  const told = outcome && [
    outcome.has_failed ? failure(outcome.text) : el("p.message", {}, el("b", {}, "✔ "), outcome.text),
    outcome.can_accept && button("Accept it anyway...", () => accept(app), { id: "accept" }),
    outcome.download && button(`Download ${outcome.download} again`, () => app.attempt(() => download("download")), { id: "again" }),
    ...warnings(outcome.warnings),
  ];
  fill(byId("outcome"), app.trouble && failure(app.trouble), told);
}

export function showStanding(app) {
  const { summary, pulse } = app;
  const { iteration, figures } = summary;
  const name = summary.kind === "job" ? summary.events.find(({ key }) => key === summary.event).name : "State";
  const list = el("dl.figures", {}, figures.map(([label, text]) => el("div", {}, el("dt", {}, label), el("dd", {}, text))));
  const busy = Boolean(pulse.busy);
  const inUse = iteration?.plays.some((each) => !each.is_undone);
  const buttons = iteration && [
    button("Roll back...", () => rollBack(app), { id: "rollback", disabled: busy || !inUse || Boolean(summary.overload) }),
    button("Export...", () => exportChosen(app), { id: "export", disabled: busy || !iteration.plays.length }),
    reportLink("a.button", summary, "Report"),
  ];
  const told = iteration && [el("p.soft", {}, iteration.verdict), el("div.buttons", {}, buttons)];
  fill(byId("standing"), figures.length > 0 && [el("h2", {}, name), list], told, warnings(summary.warnings));
}
