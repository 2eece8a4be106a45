// Finds room in the ring's picture for every node and its name. The origin is the
// centre. A turn is an angle, as a share of the circle, clockwise from the top.

const lineHeight = 15;

export const pointAt = (turn, radius) => ({ x: radius * Math.sin(2 * Math.PI * turn), y: -radius * Math.cos(2 * Math.PI * turn) });

/** Moves sorted turns as little as possible so that neighbours are at least gap apart. */
export function spread(turns, gap) {
  // A run is a group of neighbours that are exactly gap apart, centred on their true positions.
  const runs = turns.map((turn, first) => ({ first, count: 1, sum: turn }));
  const start = (run) => run.sum / run.count - ((run.count - 1) * gap) / 2;
  for (let i = 0; runs.length > 1 && i < runs.length; ) {
    const run = runs[i];
    const j = (i + 1) % runs.length;
    const lap = j === 0 ? 1 : 0;
    if (start(run) + run.count * gap <= start(runs[j]) + lap) {
      i++;
      continue;
    }
    run.sum += runs[j].sum + lap * runs[j].count;
    run.count += runs[j].count;
    runs.splice(j, 1);
    i = 0;
  }
  const moved = [];
  for (const run of runs) {
    for (let k = 0; k < run.count; k++) moved[(run.first + k) % turns.length] = (start(run) + k * gap + 1) % 1;
  }
  return moved;
}

/**
 * Lays out nodes at the given turns, in a picture of the given width. Each slot has
 * the centre of a node's disc, and the position and room for its name. Names are horizontal if they
 * fit, and otherwise point outwards.
 */
export function layOut(turns, width) {
  const nameRoom = Math.min(Math.max(0.15 * width, 56), 96);
  const orbit = width / 2 - nameRoom - 12;
  const pitch = Math.min(width < 420 ? 25 : 32, (0.85 * 2 * Math.PI * orbit) / turns.length);
  const disc = 0.44 * pitch;
  const slots = spread(turns, pitch / (2 * Math.PI * orbit)).map((turn) => ({ turn, ...pointAt(turn, orbit) }));

  const reach = orbit + disc + 6;
  const levelHeight = Math.min(width, 2 * (reach + 2.5 * lineHeight));
  const level = levelNames(slots, reach);
  const fits = pitch > lineHeight + 6 && level.every(({ y }) => Math.abs(y) < (levelHeight - lineHeight) / 2);
  const fontSize = fits ? 12.5 : Math.min(12, Math.max(9, pitch - 3));
  slots.forEach((slot, i) => {
    const name = fits ? level[i] : { ...pointAt(slot.turn, reach), angle: 360 * slot.turn + (slot.turn < 0.5 ? -90 : 90) };
    const room = width / 2 - (fits ? Math.abs(name.x) : reach);
    slot.name = { ...name, room, anchor: slot.turn < 0.5 ? "start" : "end" };
  });
  const track = orbit - disc - (turns.length > 24 ? 0.12 : 0.06) * orbit;
  return { slots, disc, track, fontSize, height: fits ? levelHeight : width, crowded: pitch < 8 };
}

// Towards the top and the bottom, names would overlap. Each is moved outwards, away from
// the one nearer the middle.
function levelNames(slots, reach) {
  const names = slots.map(({ turn }) => ({ ...pointAt(turn, reach), angle: 0 }));
  for (const quarter of Map.groupBy(names, (_, i) => Math.floor(4 * slots[i].turn)).values()) {
    let taken = -Infinity;
    for (const name of quarter.sort((a, b) => Math.abs(a.y) - Math.abs(b.y))) {
      taken = Math.max(Math.abs(name.y) * (1 + 6 / reach), taken + lineHeight);
      name.y = Math.sign(name.y) * taken;
    }
  }
  return names;
}
