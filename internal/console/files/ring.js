// Polls the ring's status, which every view draws on.

import { getRing } from "./api.js";
import { poll } from "./poll.js";

/** The last status received, when it was received, and the error if a later poll failed. */
export const ring = { status: null, updated: null, error: null };

// Each poll makes the node call all the others, so a larger ring is polled less often.
const pause = () => Math.min(Math.max(2000, 100 * (ring.status?.nodes.length ?? 0)), 30000);

export function watchRing(changed) {
  poll(new AbortController().signal, getRing, ({ value, error }) => {
    Object.assign(ring, value ? { status: value, updated: new Date(), error: null } : { error });
    changed();
  }, pause);
}

/** Returns the node of a name. It prefers a live one, since a new node may take a lost one's name. */
export function nodeNamed(name) {
  const namesakes = ring.status?.nodes.filter((node) => node.name === name) ?? [];
  return namesakes.find((node) => node.alive) ?? namesakes[0];
}

export const servingNode = () => ring.status?.nodes.find((node) => node.id.startsWith(ring.status.servingID));

export const stateOf = (node) => (!node.alive ? "lost" : node.leaving ? "leaving" : "alive");

/** Returns the bytes on the node that holds most, against which storage is drawn. */
export const mostStored = () => Math.max(1, ...ring.status.nodes.map((node) => node.bytes));

/** Returns how far round the ring an identifier is, from 0 to 1. */
export const turnOf = (id) => parseInt(id.slice(0, 12), 16) / 16 ** 12;

/** Returns the share of the ring that an arc covers. */
export const shareOf = (arc) => (arc.start === arc.end ? 1 : (turnOf(arc.end) - turnOf(arc.start) + 1) % 1);

export const arcAt = (id) =>
  ring.status?.layout.find(({ start, end }) => (start < end ? start < id && id <= end : start < id || id <= end));
