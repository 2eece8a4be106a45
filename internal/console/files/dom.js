// Builds elements, and updates the page to match them. A string always becomes a text
// node, never markup.

export const byId = (id) => document.getElementById(id);

/** Returns an HTML element. Attributes and children that are false or absent are left out. */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** Returns an SVG element, in the same way as html. */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const present = (value) => value !== false && value !== null && value !== undefined;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (present(value)) element.setAttribute(name, value);
  }
  element.append(...nodesOf(children));
  return element;
}

const nodesOf = (children) =>
  children.flat(Infinity).filter((child) => present(child) && child !== "")
    .map((child) => (child instanceof Node ? child : new Text(child)));

/**
 * Updates parent's children to match those given. It changes only what differs, so that
 * focus, selection and scrolling survive a refresh. Siblings are matched by their tag and
 * their data-key. Listeners on the given children are lost.
 */
export function render(parent, ...children) {
  const wanted = nodesOf(children);
  const spare = Map.groupBy(parent.childNodes, identity);
  const kept = wanted.map((node) => spare.get(identity(node))?.shift());
  for (const node of [...spare.values()].flat()) node.remove();

  let next = parent.firstChild;
  wanted.forEach((node, i) => {
    const old = kept[i];
    if (old) update(old, node);
    if (old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? node, next);
  });
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function update(old, node) {
  if (old instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name); // the user sets "open"
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  render(old, ...node.childNodes);
}

/** Calls handle instead of submitting the form. */
export function onSubmit(form, handle) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}
