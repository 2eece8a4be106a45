// Turns mouse, touch and keyboard input on the plot into panning, zooming and drawing a box.

const keyStep = 48;
const arrows = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const zooms = { "+": 2, "=": 2, "-": 0.5, _: 0.5 };

const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const middle = (a, b) => ({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });

/**
 * Calls the methods of plot, with pixels as {x, y}:
 *   move(from, to, factor)  pan so that what is at one pixel is at another, and zoom by factor
 *   fit(), point(at)        show everything; say what is at a pixel
 *   beginBox(at), stretchBox(at), endBox(), cancelBox()
 *   wantsBox(), hasCorner() whether a plain drag is a box; whether one has begun
 */
export function watchGestures(element, plot) {
  const pointers = new Map();
  let pressed;

  const centre = () => ({ x: element.clientWidth / 2, y: element.clientHeight / 2 });
  const pixelOf = (event) => {
    const { left, top } = element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  };

  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    element.setPointerCapture(event.pointerId);
    pressed = pixelOf(event);
    pointers.set(event.pointerId, pressed);
    if (pointers.size === 1 && (event.shiftKey || plot.wantsBox())) plot.beginBox(pressed);
    else plot.cancelBox();
    plot.point(pressed);
  });

  element.addEventListener("pointermove", (event) => {
    const from = pointers.get(event.pointerId);
    const to = pixelOf(event);
    if (!from) return plot.point(to);
    pointers.set(event.pointerId, to);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) plot.move(middle(from, other), middle(to, other), Math.max(distance(to, other), 1) / Math.max(distance(from, other), 1));
    else if (plot.hasCorner()) plot.stretchBox(to);
    else plot.move(from, to);
  });

  for (const type of ["pointerup", "pointercancel"]) {
    element.addEventListener(type, (event) => {
      if (!pointers.delete(event.pointerId) || !plot.hasCorner()) return;
      if (type === "pointerup" && distance(pressed, pixelOf(event)) > 4) plot.endBox();
      else plot.cancelBox();
    });
  }

  element.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && plot.point(null));

  element.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    // A trackpad's pinch comes as small turns of the wheel, with Ctrl.
    plot.move(pixelOf(event), pixelOf(event), 2 ** Math.max(-1, Math.min(1, -pixels / (event.ctrlKey ? 80 : 240))));
  }, { passive: false });

  element.addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const at = centre();
    if (event.key in arrows) {
      const [x, y] = arrows[event.key].map((sign) => sign * (event.shiftKey ? keyStep / 8 : keyStep));
      plot.move(at, { x: at.x + x, y: at.y + y });
    } else if (event.key in zooms) plot.move(at, at, zooms[event.key]);
    else if (event.key === "0") plot.fit();
    else if (event.key === "Escape") plot.cancelBox();
    else if (event.key === "Enter" && plot.hasCorner()) plot.endBox();
    else if (event.key === "Enter") plot.beginBox(at);
    else return;
    event.preventDefault();
    plot.stretchBox(at);
    plot.point(at);
  });
}
