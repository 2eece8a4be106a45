// The view that follows a key, and lists keys to choose from.

import { go, link } from "./fragment.js";
import { get } from "./api.js";
import { byId, html, onSubmit, render } from "./dom.js";
import { size } from "./format.js";
import { poll, signalSource, retryIfTransient } from "./poll.js";
import { follow } from "./trace.js";
import { failure, heading, commaList, loading, muted, table, text } from "./widgets.js";

export { drawTrace as draw } from "./trace.js";

const pageSize = 12;
const field = byId("key-field");
const nextListing = signalSource();

let debounceTimer;

export function open({ key = "", prefix = "", after = "" }, signal) {
  field.value = key || prefix;
  follow(key, signal);
  signal.addEventListener("abort", () => {
    clearTimeout(debounceTimer);
    nextListing();
  });
  render(byId("keys"), !key && loading("Listing keys"));
  if (!key) list(prefix, after);
}

function list(prefix, after) {
  poll(nextListing(), (signal) => get("objects", { prefix, after, limit: pageSize }, signal), ({ value, error }) => {
    render(byId("keys"),
      heading(prefix ? ["Keys that begin with ", text(prefix)] : "Keys"),
      error ? failure("Cannot list keys", error) : describe(value, prefix, after));
  }, retryIfTransient);
}

function describe({ objects, next }, prefix, after) {
  if (objects.length === 0) {
    return html("p", { class: "muted" }, prefix || after ? "There are none." : ["The ring has no objects yet. ", html("a", { href: "#upload" }, "Upload one"), "."]);
  }
  // Indexes and beacons have many keys, which sort before most others.
  const skippable = next.startsWith("_") && !prefix;
  return [
    table("Keys", [
      ["Key", ({ key }) => html("a", { class: "text", href: link({ view: "key", key }) }, key), "name"],
      ["Size", (pointer) => size(pointer.size), "figure"],
      ["Holders", (pointer) => (pointer.inline ? muted("inline") : commaList(pointer.holders.map(text))), "name"],
    ], objects, ({ key }) => key),
    html("p", { class: "row" },
      next && html("a", { href: link({ view: "key", prefix, after: next }) }, "Next page"),
      skippable && html("a", { href: link({ view: "key", after: "_\u{10ffff}" }) }, "Skip those that begin with _")),
  ];
}

field.addEventListener("input", () => {
  clearTimeout(debounceTimer);
  debounceTimer = setTimeout(() => list(field.value, ""), 300);
});

onSubmit(byId("key-form"), () => go({ view: "key", key: field.value }));
