// Formats numbers and names for display.

export const number = (n) => n.toLocaleString("en");

export const pluralize = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  const amount = Math.max(bytes, 0) / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${units[power]}`;
}

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const millis = (ms) => (ms === null ? "–" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`);

export const shortID = (hex) => hex.slice(0, 8);

export const pairs = (map) => Object.entries(map ?? {}).map(([name, value]) => `${name}=${value}`);

/** Shortens text by cutting out its middle, since similar names may differ at either end. */
export function truncateMiddle(text, most) {
  const all = [...text];
  if (all.length <= most) return text;
  const tail = Math.floor((most - 1) / 2);
  return `${all.slice(0, most - 1 - tail).join("")}…${all.slice(all.length - tail).join("")}`;
}
