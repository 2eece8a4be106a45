// The view that plots a geographic index, and lists what is in a box.

import { replaceParams, current, go } from "./fragment.js";
import { byId, html, onSubmit, render } from "./dom.js";
import { truncateMiddle, pluralize, number } from "./format.js";
import { describeIndex, firstToPlot, listIndexes, nounOf, queryBox, titleOf } from "./geo-index.js";
import { submitBox, hideIndex, reveal, showIndex, showQuery, stopReading } from "./map.js";
import { poll, retryIfTransient } from "./poll.js";
import { parseBox } from "./viewport.js";
import { failure, heading, loading, muted, notice, table, text } from "./widgets.js";

const maxValueCharacters = 240;

const chooser = byId("index");
const boxField = byId("box");

let plotted = null; // the description of the index on show

export function open({ index: name = "", at = "", box = "" }, signal) {
  signal.addEventListener("abort", stopReading);
  boxField.value = box;
  const plot = (index) => {
    plotted = index;
    byId("index-plot").hidden = byId("query").hidden = false;
    render(byId("index-state"));
    showIndex(index, at);
    runQuery(index, box, signal);
  };
  if (name && name === plotted?.name) return plot(plotted);

  close();
  render(byId(byId("map-panes").hidden ? "map-state" : "index-state"), loading("Looking for indexes"));
  poll(signal, async () => {
    const names = await listIndexes(signal);
    return { names, chosen: name || (await firstToPlot(names, signal)) };
  }, ({ value, error }) => {
    byId("map-panes").hidden = !value?.chosen;
    render(byId("map-state"), error ? failure("Cannot list the indexes", error) : !value.chosen && emptyState());
    if (value?.chosen) choose(value, signal, plot);
  }, (result) => (result.value && !result.value.chosen ? 3000 : retryIfTransient(result)));
}

export function close() {
  plotted = null;
  hideIndex();
  byId("index-plot").hidden = byId("query").hidden = true;
}

function choose({ names, chosen }, signal, plot) {
  render(chooser, [...new Set([...names, chosen])].map((name) => html("option", { value: name }, titleOf(name))));
  chooser.value = chosen;
  replaceParams({ index: chosen });
  poll(signal, () => describeIndex(chosen, signal), ({ value: index, error }) => {
    if (error) render(byId("index-state"), failure("Cannot open this index", error));
    else if (index.key !== "geo") render(byId("index-state"), notice("plain", text(chosen), ` has ${index.key} keys. Only a geographic index can be plotted.`));
    else plot(index);
  }, retryIfTransient);
}

const emptyState = () => [
  heading("No index yet"),
  html("p", {}, "Load some places, or import beacons, and they will be plotted here."),
  html("pre", {}, "michord index create cities --key geo\nmichord index load cities cities.csv\n\nmichord beacons import WigleWifi.csv"),
];

function runQuery(index, box, signal) {
  const showStatus = (content) => render(byId("matches-status"), content);
  showQuery(parseBox(box), []);
  render(byId("matches"));
  if (!box) return showStatus(html("p", { class: "muted" }, "Draw a box on the plot, or type one, to list what is in it."));
  showStatus(loading("Querying"));
  poll(signal, () => queryBox(index, box, signal), ({ value, error }) => {
    if (error) return showStatus(failure("Cannot query this box", error));
    showQuery(parseBox(box), value.items);
    showStatus(summarize(value, nounOf(index.name)));
    render(byId("matches"), value.items.length > 0 && listMatches(value.items));
  }, retryIfTransient);
}

function summarize({ items, more, report }, noun) {
  if (more) return notice("warn", `Only the first ${number(items.length)} ${noun}s in the box are listed and marked. Draw a smaller one for the rest.`);
  return html("p", {}, html("strong", {}, `${pluralize(items.length, noun)} in the box. `),
    report && muted(`It took ${pluralize(report.gets, "get")}, which fetched ${pluralize(report.fetched, noun)}.`));
}

// Spaces give a line somewhere to break.
const spaced = (value) => JSON.stringify(value, null, 1).replace(/(,?)\n */g, (_, comma) => comma && ", ");

const listMatches = (items) =>
  table("Items in the box", [
    ["Id and value", ({ id = "", value }) => [
      text(id), value !== undefined && html("code", { class: "text value" }, truncateMiddle(spaced(value), maxValueCharacters)),
    ], "name"],
    ["Latitude", ({ lat }) => lat.toFixed(5), "figure"],
    ["Longitude", ({ lon }) => lon.toFixed(5), "figure"],
  ], items, ({ id }) => id);

chooser.addEventListener("change", () => go({ view: "map", index: chooser.value }));

byId("reload").addEventListener("click", () => {
  close();
  go(current());
});

byId("box-clear").addEventListener("click", () => submitBox(""));

onSubmit(byId("box-form"), () => {
  const box = parseBox(boxField.value);
  if (box) reveal(box);
  submitBox(boxField.value.trim());
});
