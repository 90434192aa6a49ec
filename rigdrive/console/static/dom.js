// Building the page. Everything from files and messages goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

/** `tag` may carry classes, as in "p.note". Keys with a dash are attributes, and the others properties. */
export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  fill(node, ...children);
  for (const [key, value] of Object.entries(properties)) {
    if (key.includes("-") || key === "role") node.setAttribute(key, value);
    else node[key] = value;
  }
  return node;
}

/** Replace the children. One that had the focus hands it to its successor with the same id. */
export function fill(node, ...children) {
  const focused = node.contains(document.activeElement) ? document.activeElement.id : "";
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
  if (focused) byId(focused)?.focus();
}

export const button = (text, onclick, properties = {}) => el("button", { type: "button", onclick, ...properties }, text);

export const labelled = (text, ...controls) => el("label", {}, `${text} `, ...controls);

/** `options` are pairs of a value and its text. */
export function select(options, value, properties = {}) {
  const items = options.map(([key, text]) => el("option", { value: key, selected: `${key}` === `${value}` }, text));
  return el("select", properties, items);
}

export const numberField = (value, properties = {}) =>
  el("input", { type: "number", step: "any", value: value ?? "", ...properties });

export const numberIn = (input) => (input.value === "" ? null : input.valueAsNumber);

export function table({ title, headings, is_text: isText, cells }) {
  const cell = (tag) => (text, column) => el(isText[column] ? `${tag}.text` : tag, {}, text);
  const head = el("thead", {}, el("tr", {}, headings.map(cell("th"))));
  const body = el("tbody", {}, cells.map((row) => el("tr", {}, row.map(cell("td")))));
  return el("div.table", {}, el("table", {}, el("caption", {}, title), head, body));
}

export const failure = (text) => el("p.message.failed", {}, el("b", {}, "✖ Stopped. "), text);
export const warning = (text) => el("p.message.warning", {}, el("b", {}, "⚠ "), text);

/** Resolves to whether the user agreed. Enter and Escape both cancel, so that nothing moves by a stray key. */
export function confirmed(title, agreement, ...content) {
  const dialog = byId("dialog");
  const cancel = el("button", { value: "no", autofocus: true, formNoValidate: true }, "Cancel");
  const buttons = el("div.buttons", {}, cancel, el("button.primary", { value: "yes" }, agreement));
  fill(dialog, el("form", { method: "dialog" }, el("h2", { id: "dialog-title" }, title), ...content, buttons));
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
