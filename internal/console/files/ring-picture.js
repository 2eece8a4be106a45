// Draws the ring, and over it a scene: a node's fingers, or a key's route and holders.

import { link } from "./fragment.js";
import { byId, html, render, svg } from "./dom.js";
import { truncateMiddle, pluralize, percent, shortID, size } from "./format.js";
import { layOut, pointAt } from "./ring-layout.js";
import { mostStored, nodeNamed, ring, shareOf, stateOf, turnOf } from "./ring.js";
import { loading } from "./widgets.js";

const frame = byId("ring-picture");
const maxWidth = 640;
const textMeasurer = html("canvas", {}).getContext("2d");
const { fontFamily } = getComputedStyle(frame);

const legendLabels = {
  successor: "successor", finger: "finger", hop: "lookup by fingers", direct: "real request", copy: "holder",
  key: "key", load: "load", stored: "stored", troubled: "arc with a problem", lost: "lost",
};

let scene = {};

/**
 * Draws a scene, all of whose parts are optional:
 *   roles   a Map from a node's name to its classes: chosen, origin, pointer, holder
 *   chords  a list of {from, to, kind}: two names, and a key of legendLabels
 *   key     a key's identifier
 *   arc     the arc that has it
 */
export function drawPicture(next = scene) {
  scene = next;
  const width = Math.min(frame.clientWidth, maxWidth);
  if (!ring.status) return render(frame, ring.error ? html("p", { class: "muted" }, "The ring has not been seen yet.") : loading("Asking every node"));
  if (width === 0) return;

  const { nodes, layout: arcs } = ring.status;
  const plan = layOut(nodes.map((node) => turnOf(node.id)), width);
  const chords = (scene.chords ?? []).filter(({ from, to }) => from !== to && nodeNamed(from) && nodeNamed(to));
  const kinds = [...new Set(chords.map(({ kind }) => kind))];
  const entry = nodes.find((node) => rolesOf(node).includes("chosen")) ?? nodes[0];
  const fullest = mostStored();
  const viewBox = [-width / 2, -plan.height / 2, width, plan.height].join(" ");

  render(frame, svg("svg", { width, height: plan.height, viewBox, "font-size": plan.fontSize, role: "group", "aria-label": "The ring. Arrow keys move among its nodes." },
    svg("defs", {}, kinds.map(arrowhead)),
    svg("circle", { class: "unserved", r: plan.track }),
    svg("g", { "data-key": "arcs" }, arcs.map((arc) => drawArc(arc, plan.track))),
    svg("g", { "data-key": "middle" }, chords.length === 0 && drawSummary()),
    svg("g", { "data-key": "chords" }, chords.map((chord) => drawChord(chord, plan.track - 7))),
    svg("g", { "data-key": "nodes" }, nodes.map((node, i) => drawNode(node, plan.slots[i], plan, fullest, node === entry))),
    scene.key && drawKey(scene.key, plan.track)));

  const shown = [scene.key && "key", ...kinds, "load", "stored", arcs.some(troubled) && "troubled", nodes.some((node) => !node.alive) && "lost"];
  render(byId("ring-legend"), shown.filter(Boolean).map((kind) => html("span", {}, html("i", { class: `swatch ${kind}` }), legendLabels[kind])));
}

const rolesOf = (node) => (nodeNamed(node.name) === node && scene.roles?.get(node.name)) || [];
const troubled = (arc) => Boolean(arc.problem || !arc.leader);
const xy = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;

const arrowhead = (kind) =>
  svg("marker", { id: `arrow-${kind}`, class: kind, viewBox: "0 0 10 10", refX: 8, refY: 5, markerWidth: 10, markerHeight: 10, markerUnits: "userSpaceOnUse", orient: "auto" },
    svg("path", { d: "M0 1 10 5 0 9z" }));

// An arc is drawn in thirds: one SVG arc cannot be a whole circle, and rounding the
// ends of a half would move its centre.
function drawArc(arc, radius) {
  const share = shareOf(arc);
  const [from, ...stops] = [0, 1 / 3, 2 / 3, 1].map((part) => xy(pointAt(turnOf(arc.start) + part * share, radius)));
  const bends = stops.map((stop) => `A${radius} ${radius} 0 0 1 ${stop}`).join("");
  const ours = scene.arc?.end === arc.end || rolesOf(nodeNamed(arc.leader) ?? {}).includes("chosen");
  return svg("path", { class: `arc ${troubled(arc) ? "troubled" : ours ? "ours" : ""}`, d: `M${from}${bends}`, "data-key": arc.end },
    svg("title", {}, `Arc to ${shortID(arc.end)}, ${percent(share)} of the ring\nLeader: ${arc.leader || "none"}\nMembers: ${arc.members.join(", ")}\n${arc.problem}`));
}

function drawSummary() {
  const { nodes, arcs } = ring.status;
  const lost = nodes.filter((node) => !node.alive).length;
  return [
    svg("text", { class: "headline" }, pluralize(nodes.length, "node")),
    svg("text", { class: "byline", y: 22 }, lost > 0 ? `${lost} lost` : pluralize(arcs, "arc")),
  ];
}

// A chord bends towards the centre, even between neighbours, and each kind by a
// different amount, so that two between the same nodes are both seen.
function drawChord({ from, to, kind }, radius) {
  const [a, b] = [from, to].map((name) => pointAt(turnOf(nodeNamed(name).id), radius));
  const pull = { direct: 0.42, copy: 0.12 }[kind] ?? 0.3;
  const control = { x: (a.x + b.x) * pull, y: (a.y + b.y) * pull };
  return svg("path", { class: `chord ${kind}`, d: `M${xy(a)}Q${xy(control)} ${xy(b)}`, "marker-end": `url(#arrow-${kind})`, "data-to": to });
}

function drawKey(id, radius) {
  return svg("path", { class: "key", d: "M0-8 8 0 0 8-8 0z", transform: `translate(${xy(pointAt(turnOf(id), radius))})` },
    svg("title", {}, `The key, at ${shortID(id)}`));
}

// A disc may be moved to make room for its neighbours. Its stem leads to the node's true position.
function drawNode(node, slot, plan, fullest, isEntry) {
  const roles = rolesOf(node);
  const place = pointAt(turnOf(node.id), plan.track);
  const label = `${node.name}: ${stateOf(node)}, load ${percent(node.load)}, ${size(node.bytes)} in ${pluralize(node.objects, "object")}`;
  const { name } = slot;
  return svg("a", {
    class: ["node", stateOf(node), ...roles].join(" "), href: link({ view: "ring", node: node.name }),
    tabindex: isEntry ? 0 : -1, "aria-label": label, "data-key": node.id, "data-name": node.name,
  },
  svg("title", {}, label),
  svg("path", { class: "stem", d: `M${xy(place)}L${xy(slot)}` }),
  svg("circle", { class: "place", cx: place.x, cy: place.y, r: Math.min(3.5, plan.disc / 2.5) }),
  svg("g", { transform: `translate(${xy(slot)}) scale(${plan.disc / 14})` },
    svg("circle", { class: "halo", r: 18 }),
    svg("circle", { class: "disc", r: 14 }),
    node.alive ? [bar("load", -6.5, node.load), bar("stored", 1.5, node.bytes / fullest)] : svg("path", { class: "cross", d: "M-5-5 5 5M5-5-5 5" })),
  (!plan.crowded || roles.length > 0 || !node.alive) &&
    svg("text", { transform: `translate(${xy(name)}) rotate(${name.angle})`, "text-anchor": name.anchor }, truncateToFit(node.name, name.room, plan.fontSize)));
}

// A name is measured in bold, so that it reads the same whatever its role.
function truncateToFit(name, room, fontSize) {
  textMeasurer.font = `600 ${fontSize}px ${fontFamily}`;
  let most = 24;
  while (most > 3 && textMeasurer.measureText(truncateMiddle(name, most)).width > room) most--;
  return truncateMiddle(name, most);
}

function bar(kind, x, share) {
  const height = share > 0 ? Math.max(1, 16 * Math.min(share, 1)) : 0;
  return [svg("rect", { class: "track", x, y: -8, width: 5, height: 16 }), svg("rect", { class: kind, x, y: 8 - height, width: 5, height })];
}

// The picture is one stop for Tab, however many nodes it has.
frame.addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  if (!step || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const nodes = [...frame.querySelectorAll(".node")];
  nodes.at((nodes.indexOf(event.target) + step) % nodes.length).focus();
});

// Drawing changes the frame's height, which an observer must not do in its own callback.
new ResizeObserver(() => requestAnimationFrame(() => drawPicture())).observe(frame);
