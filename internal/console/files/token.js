// Asks for the node's token, and keeps it for the life of the tab.

import { byId, onSubmit, render } from "./dom.js";
import { notice } from "./widgets.js";

// Nodes behind one proxy share an origin.
const storageKey = `michord-token ${location.pathname}`;
const wrong = "That token is wrong.";

const dialog = byId("token-dialog");
const field = byId("token");

let token = withStorage((storage) => storage.getItem(storageKey)) ?? "";
let asking = null;

// A browser that blocks storage throws, and then the token lasts until a reload.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

const bearing = (secret) => (secret ? { Authorization: `Bearer ${secret}` } : {});

/** Returns the headers that carry the token. */
export const credentials = () => bearing(token);

/** Resolves once there are other credentials than those that were refused. */
export async function replaceCredentials(refused) {
  if (refused.Authorization !== credentials().Authorization) return;
  if (!asking) {
    asking = Promise.withResolvers();
    complain(token && "The node no longer takes the token that this tab had.");
    keep("");
    dialog.showModal();
  }
  await asking.promise;
}

function keep(secret) {
  token = secret;
  withStorage((storage) => (secret ? storage.setItem(storageKey, secret) : storage.removeItem(storageKey)));
}

const complain = (problem) => render(byId("token-problem"), problem && notice("bad", problem));

async function problemWith(secret) {
  if (!/^[!-~]+$/.test(secret)) return wrong; // no header could carry it
  try {
    const response = await fetch("v1/fingers", { method: "HEAD", headers: bearing(secret), signal: AbortSignal.timeout(15000) });
    return response.status === 401 ? wrong : "";
  } catch {
    return "The node does not answer. Try again.";
  }
}

onSubmit(byId("token-form"), async () => {
  const secret = field.value.trim();
  complain("");
  const problem = await problemWith(secret);
  if (!asking || secret !== field.value.trim()) return;
  if (problem) {
    complain(problem);
    field.select();
    return;
  }
  keep(secret);
  field.value = "";
  asking.resolve();
  asking = null;
  dialog.close();
});

// Nothing works without the token, so Escape does not dismiss the question.
dialog.addEventListener("cancel", (event) => event.preventDefault());
dialog.addEventListener("close", () => asking && !dialog.open && dialog.showModal());
