// The view of the whole ring, and of one chosen node with its fingers.

import { get } from "./api.js";
import { byId, html, render } from "./dom.js";
import { pluralize, millis, number, pairs, percent, shortID, size } from "./format.js";
import { poll } from "./poll.js";
import { drawPicture } from "./ring-picture.js";
import { mostStored, nodeNamed, ring, shareOf, stateOf } from "./ring.js";
import { badge, chips, definitionList, failure, gauge, heading, commaList, loading, muted, nodeLink, notice, table, text } from "./widgets.js";

const tones = { alive: "good", leaving: "warn", lost: "bad" };

let chosen = "";
let fingers = {}; // the last poll's result

export function open({ node = "" }, signal) {
  chosen = node;
  fingers = {};
  if (!chosen) return;
  poll(signal, async () => (await get("fingers", { node }, signal)).fingers, (result) => {
    fingers = result;
    draw();
  }, () => 3000);
}

export function draw() {
  drawPicture({
    roles: new Map([[chosen, ["chosen"]]]),
    chords: fingers.value?.map((finger) => ({ from: chosen, to: finger.name, kind: finger.powers.length > 0 ? "finger" : "successor" })),
  });
  if (!ring.status) return;
  const node = nodeNamed(chosen);
  render(byId("node"), node ? describeNode(node) : describeRing());
  render(byId("fingers"), node && listFingers());
  render(byId("nodes"), listNodes(node));
  render(byId("arcs"), listArcs());
}

const state = (node) => badge(tones[stateOf(node)], stateOf(node));
const safety = (node) => (!node.alive ? "–" : node.safe_to_stop ? "yes" : `no: needed for ${node.needed_for}`);
const version = (node) => (!node.alive ? "–" : node.version ? text(node.version) : muted("not reported"));
const load = (node) => gauge("load", node.load, percent(node.load));

function describeRing() {
  const { nodes, arcs, level } = ring.status;
  const alive = nodes.filter((node) => node.alive);
  const total = (field) => alive.reduce((sum, node) => sum + node[field], 0);
  const tile = (figure, label) => html("p", {}, html("strong", {}, figure), " ", muted(label));
  const zones = [...Map.groupBy(nodes, (node) => node.zone)].sort(([a], [b]) => a.localeCompare(b));
  return [
    chosen && notice("warn", "No node is named ", text(chosen), "."),
    heading("The ring"),
    html("div", { class: "tiles", "data-key": "tiles" },
      tile(`${alive.length} of ${nodes.length}`, "nodes alive"),
      tile(number(arcs), arcs === 1 ? "arc" : "arcs"),
      tile(percent(Math.max(0, ...alive.map((node) => node.load))), "highest load"),
      tile(number(total("objects")), "copies held"),
      tile(size(total("bytes")), "stored"),
      tile(number(total("reads")), "reads served")),
    definitionList([
      ["Feature level", number(level)],
      ["Versions", commaList([...Map.groupBy(alive, (node) => node.version).values()].map((same) => [version(same[0]), ` on ${pluralize(same.length, "node")}`]))],
    ]),
    zones.some(([zone]) => zone) && table("Zones", [
      ["Zone", ([zone]) => (zone ? text(zone) : muted("none"))],
      ["Alive", ([, members]) => `${members.filter((node) => node.alive).length} of ${members.length}`, "figure"],
      ["Stored", ([, members]) => size(members.reduce((sum, node) => sum + node.bytes, 0)), "figure"],
    ], zones, ([zone]) => zone),
    html("p", { class: "muted" }, "Choose a node, in the picture or the table, to see its fingers."),
  ];
}

function describeNode(node) {
  const arcs = ring.status.layout.filter((arc) => arc.members.includes(node.name));
  const led = arcs.filter((arc) => arc.leader === node.name);
  const tags = pairs(node.tags);
  return [
    heading(text(node.name), state(node), html("a", { class: "aside", href: "#ring" }, "Whole ring")),
    !node.alive && notice("warn", "It does not answer. These figures are the last that were heard."),
    definitionList([
      ["Address", text(node.addr)],
      ["Identifier", html("code", {}, node.id)],
      ["Version", node.alive && version(node)],
      ["Zone", node.zone && text(node.zone)],
      ["Tags", tags.length > 0 && chips(tags)],
      ["Load", `${percent(node.load)} of its bandwidth`],
      ["Holds", `${size(node.bytes)} in ${pluralize(node.objects, "object")}`],
      ["Free", size(node.free)],
      ["Reads served", number(node.reads)],
      ["Uptime", percent(node.uptime)],
      ["Arcs", `a member of ${arcs.length}, and leads ${percent(led.reduce((sum, arc) => sum + shareOf(arc), 0))} of the ring`],
      ["Safe to stop", node.alive && safety(node)],
    ]),
  ];
}

function listFingers() {
  const title = heading(["Fingers of ", text(chosen)], muted("the nodes among which it chooses holders, as it last heard of them"));
  if (fingers.error) return [title, failure("Cannot read its fingers", fingers.error)];
  if (!fingers.value) return [title, loading("Asking it")];
  if (fingers.value.length === 0) return [title, html("p", { class: "muted" }, "It knows no other node.")];
  return [title, table("Fingers", [
    ["Node", (finger) => [nodeLink(finger.name), !finger.alive && [" ", badge("bad", "lost")]], "name"],
    ["Successor", (finger) => finger.successor || "–", "figure"],
    ["Finger", (finger) => powers(finger.powers), "whole"],
    ["Zone", (finger) => text(finger.zone)],
    ["RTT", (finger) => millis(finger.rtt_ms), "figure"],
    ["Readers' RTT", (finger) => millis(finger.reader_rtt_ms), "figure"],
    ["Load", load, "figure"],
    ["Uptime", (finger) => percent(finger.uptime), "figure"],
    ["Objects", (finger) => number(finger.objects), "figure"],
    ["Free", (finger) => size(finger.free), "figure"],
    ["Metrics", (finger) => chips(pairs(finger.metrics))],
  ], fingers.value, (finger) => finger.id)];
}

// One node's powers are consecutive.
function powers(all) {
  const power = (p) => ["+2", html("sup", {}, p)];
  if (all.length === 0) return "–";
  return [power(Math.min(...all)), all.length > 1 && [" to ", power(Math.max(...all))]];
}

function listNodes(chosenNode) {
  const fullest = mostStored();
  return [heading("Nodes", muted("in ring order")), table("Nodes", [
    ["Node", (node) => nodeLink(node.name), "name"],
    ["State", state],
    ["Zone", (node) => text(node.zone)],
    ["Load", load, "figure"],
    ["Stored", (node) => gauge("stored", node.bytes / fullest, size(node.bytes)), "figure"],
    ["Objects", (node) => number(node.objects), "figure"],
    ["Free", (node) => size(node.free), "figure"],
    ["Uptime", (node) => percent(node.uptime), "figure"],
    ["Safe to stop", safety],
    ["Version", version],
    ["Tags", (node) => chips(pairs(node.tags))],
  ], ring.status.nodes, (node) => node.id, (node) => node === chosenNode)];
}

function listArcs() {
  const { layout } = ring.status;
  const title = heading("Arcs", muted("the members of each agree on its pointers"));
  if (layout.length === 0) return [title, html("p", { class: "muted" }, "No member of any arc answers.")];
  return [title, table("Arcs", [
    ["Keys", (arc) => html("code", {}, `${shortID(arc.start)} – ${shortID(arc.end)}`), "whole"],
    ["Share", (arc) => percent(shareOf(arc)), "figure"],
    ["Leader", (arc) => (arc.leader ? text(arc.leader) : badge("bad", "none")), "name"],
    ["Members", (arc) => commaList(arc.members.map(text)), "prose"],
    ["State", (arc) => (arc.problem ? html("span", { class: "problem" }, text(arc.problem)) : arc.leader && badge("good", "settled")), "prose"],
  ], layout, (arc) => arc.end, (arc) => arc.members.includes(chosen))];
}
