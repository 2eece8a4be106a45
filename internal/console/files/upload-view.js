// The view that uploads a file, and then follows its key.

import { current, go, link } from "./address.js";
import { Failure, get, put, segment } from "./api.js";
import { byId, html, onSubmit, render } from "./dom.js";
import { size } from "./format.js";
import { settle } from "./poll.js";
import { follow, remember } from "./trace.js";
import { failure, notice, text } from "./widgets.js";

export { drawTrace as draw } from "./trace.js";

const part = (name) => byId(`upload-${name}`);
const say = (...content) => render(part("status"), content);
const keyLink = (key) => html("a", { class: "text", href: link({ view: "key", key }) }, key);

let sending = null; // an upload goes on while another view is open
let suggestedKey = "";

export function open({ key = "" }, signal) {
  follow(key, signal);
}

async function upload(key, file, signal) {
  const replace = part("replace").checked;
  const params = Object.fromEntries(["prefer", "where", "copies", "ttl"].map((name) => [name, part(name).value.trim()]));
  // The put's own condition decides. This asks for the token, and finds a key that is
  // taken, before a large file is sent in vain.
  const { value: taken, error } = await settle(get(`pointers/${segment(key)}`, {}, signal));
  if (signal.aborted) throw new Failure("unavailable", "the upload was cancelled");
  if (error && error.code !== "not_found") throw error;
  if (taken && !replace) throw new Failure("condition", "the key exists");
  return put(key, file, { params, replace, signal, onProgress: (share) => (part("progress").value = share) });
}

function explain(key, error) {
  if (error.code === "condition") return notice("warn", keyLink(key), " already exists, and was left as it is. Tick “Replace” to overwrite it.");
  if (error.code === "uncertain") return notice("warn", "It may or may not have been stored: ", text(error.message), ". Follow ", keyLink(key), " to see.");
  return failure("Nothing was stored", error);
}

// The button is not disabled outright, which would take the focus from it.
function setSending(controller) {
  sending = controller;
  if (document.activeElement === part("cancel")) part("send").focus();
  part("send").ariaDisabled = Boolean(sending);
  part("cancel").hidden = part("progress").hidden = !sending;
  part("progress").removeAttribute("value");
}

onSubmit(part("form"), async () => {
  if (sending) return;
  const key = part("key").value;
  say();
  setSending(new AbortController());
  const { value: answer, error } = await settle(upload(key, part("file").files[0], sending.signal));
  setSending(null);
  if (error) return say(explain(key, error));
  part("replace").checked = false; // consent was for that key
  say(notice("good", answer.created ? "Stored " : "Replaced ", keyLink(key), `, ${size(answer.size)}.`));
  remember(answer);
  if (current().view === "upload") go({ view: "upload", key });
});

part("cancel").addEventListener("click", () => sending?.abort());

part("file").addEventListener("change", () => {
  const name = part("file").files[0]?.name ?? "";
  if ([suggestedKey, ""].includes(part("key").value)) part("key").value = name;
  suggestedKey = name;
});

addEventListener("beforeunload", (event) => sending && event.preventDefault());
