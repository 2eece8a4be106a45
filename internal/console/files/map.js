// Holds the state of the plot of one index: its viewport, what it has read there, and the box
// that is being drawn.

import { replaceParams, current, go } from "./fragment.js";
import { byId, html, render } from "./dom.js";
import { pluralize, number } from "./format.js";
import { extentOf, hasLeaves, nounOf, readArea } from "./geo-index.js";
import { watchGestures } from "./gestures.js";
import { drawPlot } from "./plot.js";
import { poll, signalSource, retryIfTransient } from "./poll.js";
import { formatBox, parseView, Viewport, world } from "./viewport.js";
import { failure, loading, muted, notice } from "./widgets.js";

const debounceMillis = 200;
const emptyArea = { items: [], leaves: [] };

const element = byId("plot");
const boxButton = byId("draw-box");
const nextRead = signalSource();

let index = null; // its description, while the plot is on show
let view = null;
let area = emptyArea;
let query = { box: null, matches: [] };
let corners = null; // of a box that is being drawn
let debounceTimer;
let frame;

const sized = (at) => new Viewport(at, element.clientWidth, element.clientHeight);

/** Plots an index. at is a Viewport's string, or is empty to show the whole index. */
export function showIndex(described, at) {
  if (described.name !== index?.name) area = emptyArea;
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

/** Moves the viewport to a box, unless some of the box is already visible. */
export function reveal(box) {
  const seen = view.box;
  if (box.west > box.east || box.south > box.north) return;
  if (box.north < seen.south || box.south > seen.north || box.east < seen.west || box.west > seen.east) {
    view = Viewport.around(box, view.width, view.height);
  }
}

/** Queries a box, and adds a history entry so that Back undoes it. */
export const submitBox = (box) => go({ ...current(), at: String(view), box });

/** Cancels any pending read, and returns the signal for the next. */
export function stopReading() {
  clearTimeout(debounceTimer);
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
  if (area === emptyArea) render(byId("plot-status"), loading("Reading the index"));
  poll(stopReading(), (signal) => readArea(index, box, signal), ({ value, error }) => {
    element.ariaBusy = false;
    area = value ?? emptyArea;
    render(byId("plot-status"), error ? failure("Cannot read the index", error) : describeArea(box === world));
    if (value) then();
    redraw();
  }, retryIfTransient);
}

function fit() {
  read(world, () => {
    view = Viewport.around(extentOf(area), view.width, view.height);
    replaceParams({ at: String(view) });
    if (area.moreItems || area.moreLeaves) read();
  });
}

function setView(next) {
  view = next;
  redraw();
  stopReading();
  element.ariaBusy = true;
  debounceTimer = setTimeout(() => {
    replaceParams({ at: String(view) });
    read();
  }, debounceMillis);
}

function describeArea(whole) {
  const { items, moreItems, leaves, moreLeaves } = area;
  const noun = nounOf(index.name);
  const entry = (kind, label) => html("span", {}, html("i", { class: `swatch ${kind}` }), label);
  return [
    html("p", { class: "legend" },
      entry("item", `${pluralize(items.length, noun)} ${moreItems ? "drawn" : whole ? "in all" : "in view"}`),
      hasLeaves(index)
        ? entry("leaf", `${pluralize(leaves.length, "leaf", "leaves")}, shaded by density`)
        : muted(`A ${index.kind.toUpperCase()} has no leaves to draw.`)),
    (moreItems || moreLeaves) && notice("warn",
      moreItems && `Only the first ${number(items.length)} ${noun}s in view are drawn, in the index's own order. `,
      moreLeaves && `Only the first ${number(leaves.length)} leaves are drawn. `,
      "Zoom in to see the rest."),
  ];
}

function describePixel(at) {
  const { lat, lon } = view.locationAt(at);
  const gap = (item) => Math.hypot(view.x(item.lon) - at.x, view.y(item.lat) - at.y);
  const item = area.items.filter((near) => gap(near) < 8).sort((a, b) => gap(a) - gap(b))[0];
  const leaf = area.leaves.find(({ box }) => box.south <= lat && lat < box.north && box.west <= lon && lon < box.east);
  return [
    item ? `${item.id ?? ""} at ${item.lat}, ${item.lon}`.trim() : `${view.round(lat)}, ${view.round(lon)}`,
    leaf && `\nleaf at depth ${leaf.label.length}, with ${pluralize(leaf.items, nounOf(index.name))}`,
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

const move = (from, to, factor) => setView(view.moved(from, to, factor));

watchGestures(element, {
  move, fit, wantsBox,
  hasCorner: () => corners !== null,
  point: (at) => render(byId("plot-readout"), at && index && describePixel(at)),
  beginBox: (at) => setCorners([view.locationAt(at), view.locationAt(at)]),
  stretchBox: (at) => setCorners(corners && [corners[0], view.locationAt(at)]),
  cancelBox: () => setCorners(null),
  endBox() {
    const box = formatBox(view.boxBetween(...corners));
    setCorners(null);
    setBoxMode(false);
    submitBox(box);
  },
});

byId("zoom-in").addEventListener("click", () => index && move(view.centre, view.centre, 2));
byId("zoom-out").addEventListener("click", () => index && move(view.centre, view.centre, 0.5));
byId("fit").addEventListener("click", () => index && fit());
boxButton.addEventListener("click", () => setBoxMode(!wantsBox()));

new ResizeObserver(() => {
  if (!index || element.clientWidth === 0 || (view.width === element.clientWidth && view.height === element.clientHeight)) return;
  // Before the first read has finished, the user has chosen no view that must be kept.
  if (area === emptyArea) view = sized(view);
  else setView(sized(view));
}).observe(element);
