// Requests to the console. Addresses are relative, so they carry the token that is in the page's own.

import { el } from "./dom.js";

/** The console has answered, and said no. */
export class Refusal extends Error {}

export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

async function answer(path, query, options) {
  const response = await fetch(address(path, query), options);
  if (response.ok) return response;
  const found = await response.json().catch(() => ({}));
  throw new Refusal(found.error ?? `the console failed (${response.status}); its terminal has the details`);
}

export const get = async (path, query) => (await answer(path, query)).json();
export const post = async (path, query, body) => (await answer(path, query, { method: "POST", body })).json();

/** Hand a file to the browser's downloads. Unlike a link, this shows a refusal on the page. */
export async function download(path, query) {
  const response = await answer(path, query);
  const header = response.headers.get("content-disposition");
  const encoded = header.match(/filename\*=utf-8''(.+)/i);
  const name = encoded ? decodeURIComponent(encoded[1]) : header.match(/filename="(.+)"/)[1];
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
