// Calls the node's HTTP API. URLs are relative, so that they work behind a proxy that adds a prefix.

import { credentials, replaceCredentials } from "./token.js";

const timeoutMillis = 30000;
const maxStreamBytes = 16 << 20;

/** An error with one of the API's codes, or "unreachable". */
export class Failure extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
    this.retryable = code === "unreachable" || code === "unavailable";
  }
}

const unreachable = () => new Failure("unreachable", "the node does not answer");

function parseFailure(status, text) {
  try {
    const { code, message } = JSON.parse(text).error;
    if (code && message) return new Failure(code, message);
  } catch {
    // The response is not the node's own.
  }
  return new Failure("unreachable", `something in front of the node answered with status ${status}`);
}

/** Returns a key or an index's name as one segment of a path. */
export function segment(name) {
  if (name === "." || name === "..") {
    throw new Failure("invalid", `a browser cannot ask for “${name}”, because it takes that for a step in the URL's path: use the michord command`);
  }
  return encodeURIComponent(name.toWellFormed());
}

function url(path, params = {}) {
  const query = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value)));
  return `v1/${path}${query && "?"}${query}`;
}

/** Sends a GET, and returns read(response). On a 401 it asks the user for a token, and retries. */
async function request(path, params, signal, read) {
  for (;;) {
    const headers = credentials();
    try {
      const limited = AbortSignal.any([signal, AbortSignal.timeout(timeoutMillis)]);
      const response = await fetch(url(path, params), { headers, signal: limited, cache: "no-store" });
      if (response.ok) return await read(response);
      const failure = parseFailure(response.status, await response.text());
      if (response.status !== 401 || failure.code !== "unauthorized") throw failure;
    } catch (error) {
      throw error instanceof Failure ? error : unreachable();
    }
    await replaceCredentials(headers);
  }
}

/** Returns the JSON at a path under /v1. */
export const get = (path, params, signal) => request(path, params, signal, (response) => response.json());

/** Returns the ring's status, with the start of the serving node's identifier as "servingID". */
export const getRing = (signal) =>
  request("ring", {}, signal, async (response) => ({ ...(await response.json()), servingID: response.headers.get("Michord-Place") }));

/** Returns {lines, cut}: at most `most` lines of a response in JSON Lines, and whether it had more. */
export const getLines = (path, params, most, signal) =>
  request(path, params, signal, async (response) => {
    const reader = response.body.getReader();
    const decoder = new TextDecoder();
    const lines = [];
    let rest = "";
    for (let bytes = 0; bytes < maxStreamBytes && lines.length <= most; ) {
      const { done, value } = await reader.read();
      if (done) return { lines, cut: false };
      bytes += value.length;
      const texts = (rest + decoder.decode(value, { stream: true })).split("\n");
      rest = texts.pop();
      lines.push(...texts.map(parseLine));
    }
    await reader.cancel();
    return { lines: lines.slice(0, most), cut: true };
  });

function parseLine(text) {
  const line = JSON.parse(text, /\d{16}/.test(text) ? keepDigits : undefined);
  if (line.error) throw new Failure(line.error.code, line.error.message);
  return line;
}

// A JSON reviver that keeps the digits of large integers, which a Number would round.
const keepDigits = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) && context?.source ? JSON.rawJSON(context.source) : value;

/** Stores a file, and returns the put's result. It uses XMLHttpRequest, since fetch reports no progress. */
export function put(key, file, { params, replace, onProgress, signal }) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const xhr = new XMLHttpRequest();
    xhr.open("PUT", url(`objects/${segment(key)}`, params));
    const headers = { ...credentials(), ...(replace ? {} : { "If-None-Match": "*" }) };
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    xhr.onloadend = () => {
      if (!xhr.getResponseHeader("Michord-Api")) {
        const why = signal.aborted ? "the upload was cancelled" : xhr.status ? parseFailure(xhr.status, "").message : "the connection broke";
        reject(new Failure("uncertain", why));
      } else if (xhr.status < 300) {
        resolve(JSON.parse(xhr.responseText));
      } else {
        reject(parseFailure(xhr.status, xhr.responseText));
      }
    };
    signal.addEventListener("abort", () => xhr.abort());
    xhr.send(file);
  });
}
