// Keeps the plot of one index: where it looks, what it has read there, and the box
// that is being drawn.

import { amend, current, go } from "./address.js";
import { byId, html, render } from "./dom.js";
import { counted, number } from "./format.js";
import { extentOf, hasLeaves, nounOf, readArea } from "./geo-index.js";
import { watchGestures } from "./gestures.js";
import { drawPlot } from "./plot.js";
import { poll, turns, untilAnswered } from "./poll.js";
import { formatBox, parseView, Viewport, world } from "./viewport.js";
import { failure, loading, muted, notice } from "./widgets.js";

const settleMillis = 200;
const nothing = { items: [], leaves: [] };

const element = byId("plot");
const boxButton = byId("draw-box");
const nextRead = turns();

let index = null; // its description, while the plot is on show
let view = null;
let area = nothing;
let query = { box: null, matches: [] };
let corners = null; // of a box that is being drawn
let settling;
let frame;

const sized = (at) => new Viewport(at, element.clientWidth, element.clientHeight);

/** Plots an index, at a Viewport's string or else whole. */
export function showIndex(described, at) {
  if (described.name !== index?.name) area = nothing;
  index = described;
  const wanted = parseView(at);
  view = wanted ? sized(wanted) : Viewport.around(world, element.clientWidth, element.clientHeight);
  if (wanted) read();
  else fit();
  redraw();
}

export function hideIndex() {
  stopReading();
  index = corners = null;
  render(byId("plot-readout"));
}

export function showQuery(box, matches) {
  query = { box, matches };
  redraw();
}

/** Brings a box into view, unless some of it is. */
export function reveal(box) {
  const seen = view.box;
  if (box.west > box.east || box.south > box.north) return;
  if (box.north < seen.south || box.south > seen.north || box.east < seen.west || box.west > seen.east) {
    view = Viewport.around(box, view.width, view.height);
  }
}

/** Queries a box, as a step that Back undoes. */
export const ask = (box) => go({ ...current(), at: String(view), box });

export function stopReading() {
  clearTimeout(settling);
  return nextRead();
}

function redraw() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    if (index) drawPlot(element, view, { ...area, matches: query.matches, box: corners ? view.boxBetween(...corners) : query.box });
  });
}

function read(box = view.box, then = () => {}) {
  element.ariaBusy = true;
  if (area === nothing) render(byId("plot-status"), loading("Reading the index"));
  poll(stopReading(), (signal) => readArea(index, box, signal), ({ value, error }) => {
    element.ariaBusy = false;
    area = value ?? nothing;
    render(byId("plot-status"), error ? failure("Cannot read the index", error) : describeArea(box === world));
    if (value) then();
    redraw();
  }, untilAnswered);
}

function fit() {
  read(world, () => {
    view = Viewport.around(extentOf(area), view.width, view.height);
    amend({ at: String(view) });
    if (area.moreItems || area.moreLeaves) read();
  });
}

function look(next) {
  view = next;
  redraw();
  stopReading();
  element.ariaBusy = true;
  settling = setTimeout(() => {
    amend({ at: String(view) });
    read();
  }, settleMillis);
}

function describeArea(whole) {
  const { items, moreItems, leaves, moreLeaves } = area;
  const noun = nounOf(index.name);
  const entry = (kind, label) => html("span", {}, html("i", { class: `swatch ${kind}` }), label);
  return [
    html("p", { class: "legend" },
      entry("item", `${counted(items.length, noun)} ${moreItems ? "drawn" : whole ? "in all" : "in view"}`),
      hasLeaves(index)
        ? entry("leaf", `${counted(leaves.length, "leaf", "leaves")}, shaded by density`)
        : muted(`A ${index.kind.toUpperCase()} has no leaves to draw.`)),
    (moreItems || moreLeaves) && notice("warn",
      moreItems && `Only the first ${number(items.length)} ${noun}s in view are drawn, in the index's own order. `,
      moreLeaves && `Only the first ${number(leaves.length)} leaves are drawn. `,
      "Zoom in to see the rest."),
  ];
}

function describePixel(at) {
  const { lat, lon } = view.placeAt(at);
  const gap = (item) => Math.hypot(view.x(item.lon) - at.x, view.y(item.lat) - at.y);
  const item = area.items.filter((near) => gap(near) < 8).sort((a, b) => gap(a) - gap(b))[0];
  const leaf = area.leaves.find(({ box }) => box.south <= lat && lat < box.north && box.west <= lon && lon < box.east);
  return [
    item ? `${item.id ?? ""} at ${item.lat}, ${item.lon}`.trim() : `${view.round(lat)}, ${view.round(lon)}`,
    leaf && `\nleaf at depth ${leaf.label.length}, with ${counted(leaf.items, nounOf(index.name))}`,
  ];
}

const wantsBox = () => boxButton.ariaPressed === "true";

function setBoxMode(on) {
  boxButton.ariaPressed = on;
  element.classList.toggle("boxing", on);
}

function setCorners(next) {
  corners = next;
  redraw();
}

const move = (from, to, factor) => look(view.moved(from, to, factor));

watchGestures(element, {
  move, fit, wantsBox,
  hasCorner: () => corners !== null,
  point: (at) => render(byId("plot-readout"), at && index && describePixel(at)),
  beginBox: (at) => setCorners([view.placeAt(at), view.placeAt(at)]),
  stretchBox: (at) => setCorners(corners && [corners[0], view.placeAt(at)]),
  cancelBox: () => setCorners(null),
  endBox() {
    const box = formatBox(view.boxBetween(...corners));
    setCorners(null);
    setBoxMode(false);
    ask(box);
  },
});

byId("zoom-in").addEventListener("click", () => index && move(view.centre, view.centre, 2));
byId("zoom-out").addEventListener("click", () => index && move(view.centre, view.centre, 0.5));
byId("fit").addEventListener("click", () => index && fit());
boxButton.addEventListener("click", () => setBoxMode(!wantsBox()));

new ResizeObserver(() => {
  if (!index || element.clientWidth === 0 || (view.width === element.clientWidth && view.height === element.clientHeight)) return;
  // Until the first read has come, there is no view of the user's to keep.
  if (area === nothing) view = sized(view);
  else look(sized(view));
}).observe(element);
