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

/** Navigates to a view. If that is the current one, it is loaded again. */
export function go(target) {
  if (link(target) !== link(current())) history.pushState(null, "", link(target));
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Updates the fragment to match what is already shown, without adding a history entry. */
export function replaceParams(params) {
  history.replaceState(null, "", link({ ...current(), ...params }));
}
