// Shows the ring's health, and whether the page can still reach its node.

import { byId, html, render } from "./dom.js";
import { pluralize } from "./format.js";
import { ring, servingNode } from "./ring.js";
import { badge, notice, text } from "./widgets.js";

export function drawHealth() {
  const { status, updated, error } = ring;
  const serving = servingNode();
  render(byId("serving"), serving && ["through ", text(serving.name)]);
  render(byId("health"), html("a", { href: "#ring" }, healthBadge()));
  render(byId("unreachable"), error && notice("bad",
    html("strong", {}, "Cannot read the ring: "), text(error.message), ". Trying again. ",
    updated && `What you see is from ${updated.toLocaleTimeString()}.`));
  document.body.classList.toggle("outdated", Boolean(error));
  render(byId("problems"), status && [
    findings("bad", "The ring is not healthy", status.problems),
    findings("warn", pluralize(status.warnings.length, "warning"), status.warnings),
  ]);
}

function healthBadge() {
  if (ring.error) return badge("bad", ring.error.code === "unreachable" ? "unreachable" : "unavailable");
  if (!ring.status) return badge("plain", "connecting…");
  return ring.status.healthy ? badge("good", "healthy") : badge("bad", "not healthy");
}

const findings = (tone, title, lines) =>
  lines.length > 0 && notice(tone, html("strong", {}, title),
    html("ul", { class: "findings" }, lines.map((line) => html("li", {}, text(line)))));
