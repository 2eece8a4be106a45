// Repeats a request for as long as its answer is wanted.

/**
 * Calls load, and passes show either {value} or {error}. It does so again after
 * pause(result) milliseconds, unless that is Infinity, and only while the tab is
 * visible. Calls never overlap, and nothing is shown once signal has aborted.
 */
export async function poll(signal, load, show, pause) {
  while (!signal.aborted) {
    const result = await toResult(load(signal));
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

/** A pause function for data that is loaded once. It retries only after a transient error. */
export const retryIfTransient = ({ error }) => (error?.retryable ? 3000 : Infinity);

/** Resolves to {value} or {error}, and never rejects. */
export const toResult = (promise) => promise.then((value) => ({ value }), (error) => ({ error }));

/** Returns a function that gives a new AbortSignal on each call, and aborts the previous one. */
export function signalSource() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}
