// Draws a geographic index: a graticule, leaves, items and a box. Each layer is a few
// paths, however much it shows.

import { render, svg } from "./dom.js";
import { clamp, world } from "./viewport.js";

const shades = 5;

export function drawPlot(element, view, { leaves, items, matches, box }) {
  const { x, y } = view.centre;
  const { lines, labels } = graticule(view);
  const dot = clamp(9 - 1.7 * Math.log10(items.length + 1), 2, 6);
  render(element,
    svg("path", { class: "earth", d: rectangle(view, world) }),
    svg("path", { class: "graticule", d: lines }),
    byDensity(view, leaves).map((group, shade) =>
      svg("path", { class: `leaves shade-${shade}`, d: group.map((leaf) => rectangle(view, leaf.box)).join("") })),
    svg("path", { class: "items", "stroke-width": dot, d: dots(view, items) }),
    svg("path", { class: "box", d: box ? sides(box).map((side) => rectangle(view, side)).join("") : "" }),
    svg("path", { class: "matches", "stroke-width": dot + 1.5, d: dots(view, matches) }),
    svg("path", { class: "crosshair", d: `M${x - 10} ${y}h20M${x} ${y - 10}v20` }),
    svg("g", { class: "degrees", "aria-hidden": true }, labels));
}

// A box whose west is greater than its east crosses the antimeridian.
const sides = (box) => (box.west > box.east ? [{ ...box, east: 180 }, { ...box, west: -180 }] : [box]);

// Edges are clamped to just outside the plot, since browsers draw very large coordinates badly.
function rectangle(view, { south, west, north, east }) {
  const [left, right] = [west, east].map((lon) => clamp(view.x(lon), -4, view.width + 4).toFixed(1));
  const [top, bottom] = [north, south].map((lat) => clamp(view.y(lat), -4, view.height + 4).toFixed(1));
  return `M${left} ${top}H${right}V${bottom}H${left}z`;
}

function dots(view, items) {
  let path = "";
  for (const { lat, lon } of items) {
    const [x, y] = [view.x(lon), view.y(lat)];
    if (x > -4 && x < view.width + 4 && y > -4 && y < view.height + 4) path += `M${x.toFixed(1)} ${y.toFixed(1)}h0`;
  }
  return path;
}

// Shade 0 is for empty leaves. Each further one is four times as dense, and the
// densest leaf that is large enough to see has the last.
function byDensity(view, leaves) {
  const area = ({ box }) => Math.max((box.north - box.south) * view.perLat * (box.east - box.west) * view.perLon, 25);
  const density = (leaf) => leaf.items / area(leaf);
  const densest = Math.max(...leaves.map(density));
  const groups = Array.from({ length: shades + 1 }, () => []);
  for (const leaf of leaves) {
    groups[leaf.items && Math.max(1, shades - Math.floor(Math.log2(densest / density(leaf)) / 2))].push(leaf);
  }
  return groups;
}

function graticule(view) {
  const { south, west, north, east } = view.box;
  const [left, right, top, bottom] = [view.x(west), view.x(east), view.y(north), view.y(south)];
  const parallels = ticks(south, north, 70 / view.perLat);
  const meridians = ticks(west, east, 100 / view.perLon);
  const label = (degrees, negative, positive) => `${Math.abs(degrees)}°${degrees < 0 ? negative : degrees > 0 ? positive : ""}`;
  return {
    lines: [...parallels.map((lat) => `M${left} ${view.y(lat)}H${right}`), ...meridians.map((lon) => `M${view.x(lon)} ${top}V${bottom}`)].join(""),
    labels: [
      parallels.filter((lat) => view.y(lat) > 16 && view.y(lat) < view.height - 20)
        .map((lat) => svg("text", { x: 6, y: view.y(lat) - 4 }, label(lat, "S", "N"))),
      meridians.filter((lon) => view.x(lon) < view.width - 56)
        .map((lon) => svg("text", { x: view.x(lon) + 4, y: view.height - 6 }, label(lon, "W", "E"))),
    ],
  };
}

/** Returns round numbers from one angle to another, at least gap apart. */
function ticks(from, to, gap) {
  const power = 10 ** Math.floor(Math.log10(gap));
  const step = (gap > 10 ? [15, 30, 45, 90, 180] : [1, 2, 5, 10].map((n) => n * power)).find((n) => n >= gap) ?? 180;
  const all = [];
  for (let i = Math.ceil(from / step); i * step <= to; i++) all.push(Number((i * step).toFixed(10)));
  return all;
}
