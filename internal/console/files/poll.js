// Repeats a request for as long as its answer is wanted.

/**
 * Calls load, and passes show either {value} or {error}. It does so again after
 * pause(result) milliseconds, unless that is Infinity, and only while the tab is
 * visible. Calls never overlap, and nothing is shown once signal has aborted.
 */
export async function poll(signal, load, show, pause) {
  while (!signal.aborted) {
    const result = await settle(load(signal));
    if (signal.aborted) return;
    show(result);
    const ms = pause(result);
    if (ms === Infinity) return;
    await new Promise((resolve) => setTimeout(resolve, ms));
    while (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
  }
}

/** Is a pause for what is loaded once. It tries again only where that may help. */
export const untilAnswered = ({ error }) => (error?.passing ? 3000 : Infinity);

export const settle = (promise) => promise.then((value) => ({ value }), (error) => ({ error }));

/** Returns a function that aborts the signal that it last returned, and returns a new one. */
export function turns() {
  let turn;
  return () => {
    turn?.abort();
    turn = new AbortController();
    return turn.signal;
  };
}
