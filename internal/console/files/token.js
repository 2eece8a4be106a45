// Asks for the node's token, and keeps it for the life of the tab.

import { byId, onSubmit, render } from "./dom.js";
import { notice } from "./widgets.js";

// Nodes behind one proxy share an origin.
const storageKey = `michord-token ${location.pathname}`;
const wrongToken = "That token is wrong.";

const dialog = byId("token-dialog");
const field = byId("token");

let token = withStorage((storage) => storage.getItem(storageKey)) ?? "";
let prompting = null;

// A browser that blocks storage throws, and then the token lasts until a reload.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

const bearerHeaders = (secret) => (secret ? { Authorization: `Bearer ${secret}` } : {});

/** Returns the headers that carry the token. */
export const credentials = () => bearerHeaders(token);

/** Resolves once there are other credentials than those that were refused. */
export async function replaceCredentials(refused) {
  if (refused.Authorization !== credentials().Authorization) return;
  if (!prompting) {
    prompting = Promise.withResolvers();
    showProblem(token && "The node no longer takes the token that this tab had.");
    storeToken("");
    dialog.showModal();
  }
  await prompting.promise;
}

function storeToken(secret) {
  token = secret;
  withStorage((storage) => (secret ? storage.setItem(storageKey, secret) : storage.removeItem(storageKey)));
}

const showProblem = (problem) => render(byId("token-problem"), problem && notice("bad", problem));

async function checkToken(secret) {
  if (!/^[!-~]+$/.test(secret)) return wrongToken; // no header could carry it
  try {
    const response = await fetch("v1/fingers", { method: "HEAD", headers: bearerHeaders(secret), signal: AbortSignal.timeout(15000) });
    return response.status === 401 ? wrongToken : "";
  } catch {
    return "The node does not answer. Try again.";
  }
}

onSubmit(byId("token-form"), async () => {
  const secret = field.value.trim();
  showProblem("");
  const problem = await checkToken(secret);
  if (!prompting || secret !== field.value.trim()) return;
  if (problem) {
    showProblem(problem);
    field.select();
    return;
  }
  storeToken(secret);
  field.value = "";
  prompting.resolve();
  prompting = null;
  dialog.close();
});

// Nothing works without the token, so Escape does not dismiss the question.
dialog.addEventListener("cancel", (event) => event.preventDefault());
dialog.addEventListener("close", () => prompting && !dialog.open && dialog.showModal());
