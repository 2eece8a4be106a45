// The view that uploads a file, and then follows its key.

import { current, go, link } from "./fragment.js";
import { Failure, get, put, segment } from "./api.js";
import { byId, html, onSubmit, render } from "./dom.js";
import { size } from "./format.js";
import { toResult } from "./poll.js";
import { follow, rememberPut } from "./trace.js";
import { failure, notice, text } from "./widgets.js";

export { drawTrace as draw } from "./trace.js";

const control = (name) => byId(`upload-${name}`);
const showStatus = (...content) => render(control("status"), content);
const keyLink = (key) => html("a", { class: "text", href: link({ view: "key", key }) }, key);

let sending = null; // an upload goes on while another view is open
let suggestedKey = "";

export function open({ key = "" }, signal) {
  follow(key, signal);
}

async function upload(key, file, signal) {
  const replace = control("replace").checked;
  const params = Object.fromEntries(["prefer", "where", "copies", "ttl"].map((name) => [name, control(name).value.trim()]));
  // Check first, to prompt for the token and to notice an existing key before a large file is
  // sent in vain. The put's own condition still decides.
  const { value: taken, error } = await toResult(get(`pointers/${segment(key)}`, {}, signal));
  if (signal.aborted) throw new Failure("unavailable", "the upload was cancelled");
  if (error && error.code !== "not_found") throw error;
  if (taken && !replace) throw new Failure("condition", "the key exists");
  return put(key, file, { params, replace, signal, onProgress: (share) => (control("progress").value = share) });
}

function explain(key, error) {
  if (error.code === "condition") return notice("warn", keyLink(key), " already exists, and was left as it is. Tick “Replace” to overwrite it.");
  if (error.code === "uncertain") return notice("warn", "It may or may not have been stored: ", text(error.message), ". Follow ", keyLink(key), " to see.");
  return failure("Nothing was stored", error);
}

// The button is not disabled outright, which would take the focus from it.
function setSending(controller) {
  sending = controller;
  if (document.activeElement === control("cancel")) control("send").focus();
  control("send").ariaDisabled = Boolean(sending);
  control("cancel").hidden = control("progress").hidden = !sending;
  control("progress").removeAttribute("value");
}

onSubmit(control("form"), async () => {
  if (sending) return;
  const key = control("key").value;
  showStatus();
  setSending(new AbortController());
  const { value: answer, error } = await toResult(upload(key, control("file").files[0], sending.signal));
  setSending(null);
  if (error) return showStatus(explain(key, error));
  control("replace").checked = false; // the choice applied to that key only
  showStatus(notice("good", answer.created ? "Stored " : "Replaced ", keyLink(key), `, ${size(answer.size)}.`));
  rememberPut(answer);
  if (current().view === "upload") go({ view: "upload", key });
});

control("cancel").addEventListener("click", () => sending?.abort());

control("file").addEventListener("change", () => {
  const name = control("file").files[0]?.name ?? "";
  if ([suggestedKey, ""].includes(control("key").value)) control("key").value = name;
  suggestedKey = name;
});

addEventListener("beforeunload", (event) => sending && event.preventDefault());
