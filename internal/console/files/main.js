// Shows the view that the URL's fragment names.
//
// A view has open(params, signal), whose signal aborts when the fragment changes. It
// may have draw(), for when the ring's status changes, and close(), for when another
// view takes its place.

import { current } from "./fragment.js";
import { drawHealth } from "./health.js";
import * as keyView from "./key-view.js";
import * as mapView from "./map-view.js";
import { signalSource } from "./poll.js";
import * as ringView from "./ring-view.js";
import { watchRing } from "./ring.js";
import * as uploadView from "./upload-view.js";

const views = new Map([["ring", ringView], ["key", keyView], ["upload", uploadView], ["map", mapView]]);
const nextVisit = signalSource();

let shown;

function show() {
  const params = current();
  const name = views.has(params.view) ? params.view : "ring";
  const signal = nextVisit();
  if (shown !== views.get(name)) shown?.close?.();
  shown = views.get(name);

  for (const element of document.querySelectorAll("[data-views]")) {
    element.hidden = !element.dataset.views.split(" ").includes(name);
  }
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.dataset.view === name ? "page" : null;
    if (tab.ariaCurrent) document.title = `${tab.textContent} · michord`;
  }
  shown.open(params, signal);
  draw();
}

function draw() {
  drawHealth();
  shown.draw?.();
}

// A link in a table or a trace opens its result at the top of the page, so scroll there.
document.addEventListener("click", (event) => event.target.closest("td a, #trace a") && scrollTo(0, 0));

addEventListener("hashchange", show);
show();
watchRing(draw);
