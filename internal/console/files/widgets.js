// The parts that several views are made of.

import { link } from "./fragment.js";
import { html, svg } from "./dom.js";

/** Shows untrusted text as it is. Spaces are kept, and right-to-left text cannot affect its surroundings. */
export const text = (content) => html("bdi", { class: "text" }, content);

export const muted = (...content) => html("span", { class: "muted" }, content);

/** A tone is "good", "warn", "bad" or "plain", or a role in the picture such as "holder". */
export const badge = (tone, label) => html("span", { class: `badge ${tone}` }, label);

export const notice = (tone, ...content) => html("div", { class: `notice ${tone}`, "data-key": tone }, content);

/** The API's messages are shown as they are, since they may begin with a name. */
export const failure = (what, error) => notice("bad", html("strong", {}, `${what}: `), text(error.message));

export const loading = (what) => html("p", { class: "muted loading" }, `${what}…`);

export const nodeLink = (name) => html("a", { class: "text", href: link({ view: "ring", node: name }), "data-key": name }, name);

export const commaList = (parts) => parts.map((part, i) => [i > 0 && ", ", part]);

export const chips = (labels) => html("span", { class: "chips" }, labels.map((label) => [html("bdi", { class: "chip text" }, label), " "]));

export const heading = (title, ...asides) => html("div", { class: "heading" }, html("h2", {}, title), asides);

/** Returns a definition list of [name, value] entries, without those that have no value. */
export const definitionList = (entries) =>
  html("dl", {}, entries.filter(([, value]) => value).map(([name, value]) =>
    html("div", { "data-key": name }, html("dt", {}, name), html("dd", {}, value))));

/** Returns a figure beside a bar that is filled to share. */
export const gauge = (kind, share, figure) =>
  html("span", { class: "gauge" }, figure,
    svg("svg", { width: 48, height: 6, "aria-hidden": true },
      svg("rect", { class: "track", width: 48, height: 6, rx: 2 }),
      svg("rect", { class: kind, width: share > 0 ? Math.max(1, 48 * Math.min(share, 1)) : 0, height: 6, rx: 2 })));

/**
 * Returns a table that scrolls by itself where it is too wide. A column is
 * [title, cell, kind]: cell makes its content from a row, and kind is its class.
 */
export function table(label, columns, rows, keyOf, isChosen = () => false) {
  return html("div", { class: "scroll", role: "region", "aria-label": label, tabindex: 0 },
    html("table", {},
      html("thead", {}, html("tr", {}, columns.map(([title, , kind]) => html("th", { scope: "col", class: kind }, title)))),
      html("tbody", {}, rows.map((row) =>
        html("tr", { "data-key": keyOf(row), class: isChosen(row) && "chosen" },
          columns.map(([, cell, kind]) => html("td", { class: kind }, cell(row))))))));
}
