// Keeps the view in the URL's fragment, as in #key?key=a%2Fb, so that reload, Back
// and links work.

/** Returns the fragment's parameters, with the view's name as "view". */
export function current() {
  const [, view, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  return { ...Object.fromEntries(new URLSearchParams(query)), view };
}

/** Returns the fragment for a view. Empty parameters are left out. */
export function link({ view, ...params }) {
  const query = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value)));
  return `#${view}${query && "?"}${query.replaceAll("%2C", ",").replaceAll("%2F", "/")}`;
}

/** Shows a view, or shows it afresh if it is the current one. */
export function go(address) {
  if (link(address) !== link(current())) history.pushState(null, "", link(address));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Records what is already on show, with no step for Back. */
export function amend(params) {
  history.replaceState(null, "", link({ ...current(), ...params }));
}
