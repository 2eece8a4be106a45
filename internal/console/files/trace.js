// Follows a key: the route to its successor, its pointer, its holders and why.

import { get, segment } from "./api.js";
import { byId, html, render } from "./dom.js";
import { pluralize, millis, number, percent, shortID, size } from "./format.js";
import { poll, toResult } from "./poll.js";
import { drawPicture } from "./ring-picture.js";
import { arcAt, nodeNamed, turnOf } from "./ring.js";
import { badge, definitionList, failure, gauge, heading, commaList, loading, muted, nodeLink, notice, table, text } from "./widgets.js";

let key = "";
let found = null; // the results for the route and the pointer, either of which may fail alone
let published = null;

/** Keeps a put's result, since only that has the reasons as they were when the holders were chosen. */
export function rememberPut(answer) {
  published = answer;
}

/** Polls the route and the pointer of a key, until signal aborts. */
export function follow(wanted, signal) {
  key = wanted;
  found = null;
  if (!key) return;
  poll(signal, async () => {
    const path = segment(wanted);
    const [route, pointer] = await Promise.all([get(`routes/${path}`, {}, signal), get(`pointers/${path}`, { explain: true }, signal)].map(toResult));
    if (route.error && pointer.error) throw route.error;
    return { route, pointer };
  }, (result) => {
    found = result.value ?? result;
    drawTrace();
  }, ({ error }) => (error?.code === "invalid" ? Infinity : 5000));
}

export function drawTrace() {
  const route = found?.route?.value;
  const pointer = found?.pointer?.value;
  drawPicture(sceneOf(route, pointer));
  render(byId("trace"), key && [heading(text(key)), describeTrace()]);
  render(byId("candidates"), pointer?.candidates.length > 0 && listCandidates(pointer));
}

function sceneOf(route, pointer) {
  const path = route?.path ?? [];
  const successor = path.at(-1) ?? pointer?.successor;
  const holders = pointer?.holders ?? [];
  const roles = new Map();
  const assignRole = (role, names) => names.forEach((name) => roles.set(name, [...(roles.get(name) ?? []), role]));
  assignRole("origin", path.slice(0, -1));
  assignRole("pointer", [successor]);
  assignRole("holder", holders);

  const chords = holders.map((to) => ({ from: successor, to, kind: "copy" }));
  chords.push(...path.slice(1).map((to, i) => ({ from: path[i], to, kind: "hop" })));
  if (route?.direct && path.length > 2) chords.push({ from: path[0], to: successor, kind: "direct" });
  return { roles, chords, key: route?.id, arc: route && arcAt(route.id) };
}

function describeTrace() {
  if (!found) return loading("Following it");
  if (found.error) return failure("Cannot follow this key", found.error);
  const { route, pointer } = found;
  const step = (role, title, content) => html("li", { class: `step ${role}` }, html("h3", {}, title), content);
  return html("ol", { class: "steps" },
    step("origin", "Route", route.error ? failure("Cannot find the route", route.error) : describeRoute(route.value)),
    step("pointer", "Pointer", pointer.error ? describePointerError(pointer.error) : describePointer(pointer.value, route.value)),
    pointer.value && step("holder", "Holders", describeHolders(pointer.value)));
}

function describeRoute({ id, path, direct }) {
  const hops = pluralize(path.length - 1, "hop");
  const first = text(path[0]);
  let how = [`Requests take this lookup by fingers, in ${hops}.`];
  if (path.length === 1) how = [first, " is itself the successor, so there is no hop."];
  else if (direct && path.length === 2) how = ["One hop, both by fingers and for real requests."];
  else if (direct) how = [`A lookup by fingers takes these ${hops}. Real requests go straight to the successor in one, since `, first, " knows the whole ring."];
  return [
    html("p", { class: "path" }, path.map((name, i) => [i > 0 && muted(" → "), nodeLink(name)])),
    html("p", { class: "muted" }, "The key hashes to ", html("code", { title: id }, shortID(id)), `, ${percent(turnOf(id))} of the way round. `, how),
  ];
}

const describePointerError = (error) =>
  error.code === "not_found" ? notice("plain", "There is no object under this key. Its pointer would be at the end of that route.") : failure("Cannot read the pointer", error);

function describePointer(pointer, route) {
  const others = (route && arcAt(route.id)?.members.filter((name) => name !== pointer.successor)) ?? [];
  return [
    definitionList([
      ["Successor", [nodeLink(pointer.successor), others.length > 0 && muted(", in an arc with ", commaList(others.map(text)))]],
      ["Body", [size(pointer.size), pointer.content_type && [", ", text(pointer.content_type)], `, generation ${pointer.generation}`]],
      ["Preference", [html("code", { class: "text" }, pointer.prefer || "auto"), pointer.where && [" where ", html("code", { class: "text" }, pointer.where)]]],
      ["Warning", pointer.warning && html("span", { class: "problem" }, text(pointer.warning))],
      ["Expires", pointer.expires && new Date(pointer.expires).toLocaleString()],
    ]),
    html("details", {}, html("summary", {}, "Hash and ref"), definitionList([
      ["Bytes", number(pointer.size)],
      ["SHA-256", html("code", {}, pointer.sha256)],
      ["Ref", pointer.ref && html("code", {}, pointer.ref)],
    ])),
  ];
}

function describeHolders(pointer) {
  if (pointer.inline) return notice("plain", "None: the body is inline. It is small enough to live in the pointer itself, on the members of its arc.");
  const put = published?.key === pointer.key && published.ref === pointer.ref ? published : null;
  const candidate = (name) => pointer.candidates.find((c) => c.name === name);
  const reason = (name) => (put ? put.reasons[put.holders.indexOf(name)] : candidate(name)?.reason) ?? "";
  return [
    html("ul", { class: "holders" }, pointer.holders.map((name) => html("li", { "data-key": name },
      nodeLink(name), " ",
      candidate(name)?.zone && [badge("plain", text(candidate(name).zone)), " "],
      nodeNamed(name)?.alive === false && [badge("bad", "lost"), " "],
      text(reason(name))))),
    html("p", { class: "muted" }, put ? "These are the reasons for which they were chosen." : "These reasons are by the metrics now, which may have changed since the put."),
    pointer.holders.length < pointer.copies &&
      notice("warn", `It has ${pointer.holders.length} of the ${pointer.copies} copies asked for. The rest are added when nodes can take them.`),
  ];
}

function listCandidates(pointer) {
  return [
    heading("Candidates", muted("as ", text(pointer.ranked_by), " ranks them now. Copies are spread over zones before rank counts.")),
    table("Candidates", [
      ["Node", (c) => [nodeLink(c.name), c.holder && [" ", badge("holder", "holder")]], "name"],
      ["Zone", (c) => text(c.zone)],
      ["Score", (c) => (c.score === null ? "–" : gauge("score", c.score, c.score.toFixed(2))), "figure"],
      ["Reason", (c) => text(c.reason), "prose"],
      ["RTT", (c) => millis(c.rtt_ms), "figure"],
      ["Readers' RTT", (c) => millis(c.reader_rtt_ms), "figure"],
      ["Load", (c) => percent(c.load), "figure"],
      ["Uptime", (c) => percent(c.uptime), "figure"],
      ["Objects", (c) => number(c.objects), "figure"],
      ["Free", (c) => size(c.free), "figure"],
    ], pointer.candidates, (c) => c.name),
  ];
}
