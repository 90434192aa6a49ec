// The forms that scale a drive, and that join drives.

import { button, el, labelled, numberField, numberIn, select } from "./dom.js";

const FILE = "a file";

/** A choice of each event's best drive, or of a file. `read` sends that file. */
function driveChoice(app, label) {
  const { events, event } = app.summary;
  const own = events.filter((each) => each.has_begun).map(({ key, name }) => [key, `The best drive of ${name}`]);
  const file = el("input", { type: "file", "aria-label": `${label}: file` });
  const onchange = () => (file.hidden = !(file.required = list.value === FILE));
  const list = select([...own, [FILE, "A file..."]], event, { "aria-label": label, onchange });
  onchange();
  const read = async () => (list.value === FILE ? { upload: await app.upload(file.files[0]) } : { event: list.value });
  return { nodes: [list, file], read };
}

function form(app, title, note, action, order, read, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    app.attempt(async () => app.order(order, await read()));
  };
  return el("form.panel", { onsubmit, "aria-label": title }, el("h2", {}, title), el("p.note", {}, note), ...content, el("button.primary", {}, action));
}

function scaleForm(app) {
  const drive = driveChoice(app, "Drive to scale");
  const percent = numberField(50, { min: 5, required: true });
  const hasFrf = Boolean(app.summary.iteration);
  const predict = el("input", { type: "checkbox", checked: hasFrf, disabled: !hasFrf });
  const read = async () => ({ source: await drive.read(), percent: numberIn(percent), predict: predict.checked });
  const fields = el("div.fields", {}, drive.nodes, labelled("Level", percent, " %"), el("label", {}, predict, " Predict the loads by the FRF"));
  return form(app, "Scale a drive", "About its rest level: lower for a first run, or higher for severity.", "Scale", "scale", read, fields);
}

function sequenceForm(app) {
  const parts = new Set();
  const list = el("div.stack");
  const add = () => {
    const part = { drive: driveChoice(app, "Drive to join"), repeats: numberField(1, { min: 1, step: 1, required: true }) };
    const remove = () => parts.delete(part) && line.remove();
    const line = el("div.fields", {}, part.drive.nodes, labelled("Repeats", part.repeats), button("Remove", remove));
    parts.add(part);
    list.append(line);
  };
  add();
  const pause = numberField(0, { min: 0, required: true });
  const source = async ({ drive, repeats }) => ({ ...(await drive.read()), repeats: numberIn(repeats) });
  const read = async () => ({ sources: await Promise.all([...parts].map(source)), pause: numberIn(pause) });
  const fields = el("div.fields", {}, button("Add a drive", add), labelled("Pause after each", pause, " s"));
  return form(app, "Join drives", "They meet at rest, and keep their samples.", "Join", "sequence", read, list, fields);
}

function playlistForm(app) {
  const playlist = el("input", { type: "file", required: true });
  const drives = el("input", { type: "file", multiple: true });
  const rounds = numberField(null, { min: 1, step: 1, placeholder: "its own" });
  const read = async () => ({
    playlist: await app.upload(playlist.files[0]),
    drives: await Promise.all([...drives.files].map((file) => app.upload(file))),
    rounds: numberIn(rounds),
  });
  const fields = el("div.fields", {}, labelled("Playlist", playlist), labelled("Its other drives", drives), labelled("Rounds", rounds));
  const note = "From the playlist that rigdrive schedule writes. A job's own final drives need not be chosen.";
  return form(app, "One round of a whole test", note, "Write the round", "playlist", read, fields);
}

export const toolForms = (app) => [el("div", { id: "made" }), scaleForm(app), sequenceForm(app), playlistForm(app)];
