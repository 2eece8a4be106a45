// Runs before the page in every test, and defines the helpers that the tests call.

const all = (selector) => [...document.querySelectorAll(selector)];
const one = (selector) => document.querySelector(selector);
const shown = (selector) => all(selector).filter((element) => element.checkVisibility());
const texts = (selector) => shown(selector).map((element) => element.textContent);

// The pauses between polls end only at a tick, so that no test waits them out.
const pauses = [];
const realTimeout = setTimeout;
window.setTimeout = (wake, ms) => (ms < 1000 ? realTimeout(wake, ms) : pauses.push({ wake, ms }));

async function tick() {
  for (const { wake } of pauses.splice(0)) wake();
  await new Promise((resolve) => realTimeout(resolve));
}

const fetched = [];
const realFetch = fetch;
window.fetch = (url, options) => {
  fetched.push(url);
  return realFetch(url, options);
};
const ringPolls = () => fetched.filter((url) => url === "v1/ring").length;

function setHidden(hidden) {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
}

function centreOf(element) {
  const { x, y, width, height } = element.getBoundingClientRect();
  return { x: x + width / 2, y: y + height / 2 };
}

const fragment = (name) => new URLSearchParams(location.hash.split("?")[1]).get(name) ?? "";

/** Returns where on the screen the plot's paths of some kind have their dots or corners. */
function marks(selector) {
  const { x, y } = one("#plot").getBoundingClientRect();
  return all(`#plot ${selector}`).flatMap((path) => [...path.getAttribute("d").matchAll(/M([-\d.]+) ([-\d.]+)/g)])
    .map((match) => ({ x: x + Number(match[1]), y: y + Number(match[2]) }));
}

/** Resolves once the plot has read what it looks at, and drawn it. */
async function plotSettled() {
  await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
  const idle = one("#plot").ariaBusy === "false" && fragment("at") !== "" && !one("#plot-status .bad");
  await new Promise(requestAnimationFrame);
  return idle;
}

function luminance(colour) {
  const scale = colour.startsWith("color(") ? 1 : 255;
  const [r, g, b] = colour.match(/[\d.]+/g).map((n) => n / scale).map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b;
}

function backgroundOf(element) {
  const colour = getComputedStyle(element).backgroundColor;
  return colour === "rgba(0, 0, 0, 0)" ? backgroundOf(element.parentElement) : colour;
}

/** Returns the texts whose contrast is under the 4.5 that WCAG asks for. */
function faintTexts() {
  const hasText = (element) => [...element.childNodes].some((node) => node instanceof Text && node.data.trim());
  return shown("body :not(title)").filter(hasText).filter((element) => {
    const style = getComputedStyle(element);
    const [low, high] = [element instanceof SVGElement ? style.fill : style.color, backgroundOf(element)].map(luminance).sort((a, b) => a - b);
    return (high + 0.05) / (low + 0.05) < 4.5;
  }).map((element) => element.textContent);
}

/** Returns what is wrong with the ring's picture: discs that overlap, and names that are cut off. */
function pictureFaults() {
  const frame = one("#ring-picture svg").getBoundingClientRect();
  const discs = all(".node .disc").map((disc) => ({ ...centreOf(disc), width: 2 * disc.r.baseVal.value * disc.getScreenCTM().a }));
  const overlaps = discs.filter((a, i) => discs.slice(0, i).some((b) => Math.hypot(a.x - b.x, a.y - b.y) < a.width));
  const cut = all(".node text").filter((name) => {
    const { left, right, top, bottom } = name.getBoundingClientRect();
    return left < frame.left - 2 || right > frame.right + 2 || top < frame.top - 2 || bottom > frame.bottom + 2;
  });
  return [...overlaps.map(({ x, y }) => `discs overlap at ${x},${y}`), ...cut.map((name) => `${name.textContent} is cut off`)];
}
