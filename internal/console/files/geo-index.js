// Reads geographic indexes. Every read has a limit on its size.

import { get, getLines, segment } from "./api.js";
import { toResult } from "./poll.js";
import { formatBox, world } from "./viewport.js";

const beacons = "_placelab";
const maxItems = 10000;
const maxLeaves = 3000;
const maxMatches = 500;
const maxProbes = 8;

export const titleOf = (name) => (name === beacons ? "Beacons" : name);

export const nounOf = (name) => (name === beacons ? "beacon" : "item");

/** Returns the names of all indexes, with the beacons first. */
export async function listIndexes(signal) {
  const { indexes } = await get("indexes", {}, signal);
  return indexes.toSorted((a, b) => (b === beacons) - (a === beacons));
}

export const describeIndex = async (name, signal) => get(`indexes/${segment(name)}`, {}, signal);

/** Returns the first geographic index among the first few names, or else the first name. */
export async function firstToPlot(names, signal) {
  for (const name of names.slice(0, maxProbes)) {
    if ((await toResult(describeIndex(name, signal))).value?.key === "geo") return name;
  }
  return names[0];
}

export const hasLeaves = (index) => index.kind === "pht";

const route = (index, name) => `indexes/${segment(index.name)}/${name}`;

/** Returns the items and the leaves in a box, and whether there are more of either. */
export async function readArea(index, area, signal) {
  const box = formatBox(area);
  const [items, leaves] = await Promise.all([
    getLines(route(index, "query"), { box, limit: maxItems + 1 }, maxItems, signal),
    hasLeaves(index) ? getLines(route(index, "leaves"), { box }, maxLeaves, signal) : { lines: [], cut: false },
  ]);
  return { items: items.lines, moreItems: items.cut, leaves: leaves.lines, moreLeaves: leaves.cut };
}

/** Returns the items in a box, whether there are more, and the query's report if there are not. */
export async function queryBox(index, box, signal) {
  const { lines, cut } = await getLines(route(index, "query"), { box, limit: maxMatches + 1, report: true }, maxMatches + 1, signal);
  const items = lines.filter((line) => !line.report).slice(0, maxMatches);
  return { items, more: cut, report: lines.at(-1)?.report };
}

/** Returns a box around an area's items. If only some were read, it also reaches every leaf that has items. */
export function extentOf({ items, moreItems, leaves }) {
  if (items.length === 0) return world;
  const boxes = items.map(({ lat, lon }) => ({ south: lat, west: lon, north: lat, east: lon }));
  if (moreItems) boxes.push(...leaves.filter((leaf) => leaf.items > 0).map((leaf) => leaf.box));
  const least = (edge) => boxes.reduce((found, box) => Math.min(found, box[edge]), Infinity);
  const most = (edge) => boxes.reduce((found, box) => Math.max(found, box[edge]), -Infinity);
  return { south: least("north"), west: least("east"), north: most("south"), east: most("west") };
}
