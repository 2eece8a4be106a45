// Finds room in the ring's picture for every node and its name. The origin is the
// centre, and a turn runs from 0 at the top to 1, clockwise.

const lineHeight = 15;

export const pointAt = (turn, radius) => ({ x: radius * Math.sin(2 * Math.PI * turn), y: -radius * Math.cos(2 * Math.PI * turn) });

/** Moves ascending turns as little as will leave gap between neighbours, all the way round. */
export function spread(turns, gap) {
  // A run is neighbours that stand gap apart, centred on where they belong.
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
 * Lays out nodes at the given turns, in a picture of the given width. Each seat has
 * the centre of a node's disc, and the place and room for its name. Names are level if they
 * fit, and otherwise point outwards.
 */
export function layOut(turns, width) {
  const nameRoom = Math.min(Math.max(0.15 * width, 56), 96);
  const orbit = width / 2 - nameRoom - 12;
  const pitch = Math.min(width < 420 ? 25 : 32, (0.85 * 2 * Math.PI * orbit) / turns.length);
  const disc = 0.44 * pitch;
  const seats = spread(turns, pitch / (2 * Math.PI * orbit)).map((turn) => ({ turn, ...pointAt(turn, orbit) }));

  const reach = orbit + disc + 6;
  const levelHeight = Math.min(width, 2 * (reach + 2.5 * lineHeight));
  const level = levelNames(seats, reach);
  const fits = pitch > lineHeight + 6 && level.every(({ y }) => Math.abs(y) < (levelHeight - lineHeight) / 2);
  const fontSize = fits ? 12.5 : Math.min(12, Math.max(9, pitch - 3));
  seats.forEach((seat, i) => {
    const name = fits ? level[i] : { ...pointAt(seat.turn, reach), angle: 360 * seat.turn + (seat.turn < 0.5 ? -90 : 90) };
    const room = width / 2 - (fits ? Math.abs(name.x) : reach);
    seat.name = { ...name, room, anchor: seat.turn < 0.5 ? "start" : "end" };
  });
  const track = orbit - disc - (turns.length > 24 ? 0.12 : 0.06) * orbit;
  return { seats, disc, track, fontSize, height: fits ? levelHeight : width, crowded: pitch < 8 };
}

// Towards the top and the bottom, names would share a line. Each gives way to the one
// nearer the middle.
function levelNames(seats, reach) {
  const names = seats.map(({ turn }) => ({ ...pointAt(turn, reach), angle: 0 }));
  for (const quarter of Map.groupBy(names, (_, i) => Math.floor(4 * seats[i].turn)).values()) {
    let taken = -Infinity;
    for (const name of quarter.sort((a, b) => Math.abs(a.y) - Math.abs(b.y))) {
      taken = Math.max(Math.abs(name.y) * (1 + 6 / reach), taken + lineHeight);
      name.y = Math.sign(name.y) * taken;
    }
  }
  return names;
}
