// Converts between locations and pixels. Meridians and parallels are straight, so a box
// is a rectangle, and the poles are on the plot.

export const world = { south: -90, west: -180, north: 90, east: 180 };

const minSpan = 1e-5;
const maxSpan = 720;

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** What a plot shows: its centre, and the degrees of latitude that its height spans. */
export class Viewport {
  constructor({ lat, lon, span }, width, height) {
    this.lat = clamp(lat, -90, 90);
    this.lon = clamp(lon, -180, 180);
    this.span = clamp(span, minSpan, maxSpan);
    this.width = width;
    this.height = height;
    this.perLat = height / this.span;
    // Close up, longitude shrinks as it does on the ground. The whole world is left square.
    const nearness = Math.max(0, 1 - this.span / 120);
    this.perLon = this.perLat * Math.cos((Math.min(Math.abs(this.lat), 80) * nearness * Math.PI) / 180);
  }

  /** Returns the viewport that shows all of a box, with a margin. */
  static around({ south, west, north, east }, width, height) {
    const centre = { lat: (south + north) / 2, lon: (west + east) / 2 };
    let view = new Viewport({ ...centre, span: Math.max(1.1 * (north - south), 0.002) }, width, height);
    while (view.span < maxSpan && 1.04 * (east - west) * view.perLon > width) {
      view = new Viewport({ ...centre, span: 1.03 * view.span }, width, height);
    }
    return view;
  }

  get centre() {
    return { x: this.width / 2, y: this.height / 2 };
  }

  x(lon) {
    return this.width / 2 + (lon - this.lon) * this.perLon;
  }

  y(lat) {
    return this.height / 2 - (lat - this.lat) * this.perLat;
  }

  locationAt({ x, y }) {
    return { lat: this.lat - (y - this.height / 2) / this.perLat, lon: this.lon + (x - this.width / 2) / this.perLon };
  }

  /** Returns the viewport, zoomed in by factor, in which what was at one pixel is at another. */
  moved(from, to, factor = 1) {
    const anchor = this.locationAt(from);
    const span = clamp(this.span / factor, minSpan, maxSpan);
    const lat = anchor.lat + ((to.y - this.height / 2) * span) / this.height;
    const { perLon } = new Viewport({ lat, lon: 0, span }, this.width, this.height);
    return new Viewport({ lat, lon: anchor.lon - (to.x - this.width / 2) / perLon, span }, this.width, this.height);
  }

  /** Drops the digits of an angle that are finer than a pixel. */
  round(degrees) {
    return Number(degrees.toFixed(clamp(Math.ceil(Math.log10(this.perLat)) + 1, 0, 10)));
  }

  /** Returns the part of the world between two corners. */
  boxBetween(a, b) {
    const edges = (axis, limit) => [a[axis], b[axis]].map((degrees) => this.round(clamp(degrees, -limit, limit))).sort((p, q) => p - q);
    const [south, north] = edges("lat", 90);
    const [west, east] = edges("lon", 180);
    return { south, west, north, east };
  }

  get box() {
    return this.boxBetween(this.locationAt({ x: 0, y: 0 }), this.locationAt({ x: this.width, y: this.height }));
  }

  toString() {
    return [this.round(this.lat), this.round(this.lon), Number(this.span.toPrecision(5))].join(",");
  }
}

function numbers(text, count) {
  const all = text.split(",").map((part) => (part.trim() === "" ? NaN : Number(part)));
  return all.length === count && all.every(Number.isFinite) ? all : null;
}

/** Reads a Viewport's string, or returns null. */
export function parseView(text) {
  const all = numbers(text, 3);
  return all && { lat: all[0], lon: all[1], span: all[2] };
}

/** Reads a box as the API writes it, or returns null. */
export function parseBox(text) {
  const all = numbers(text, 4);
  return all && { south: all[0], west: all[1], north: all[2], east: all[3] };
}

export const formatBox = ({ south, west, north, east }) => [south, west, north, east].join(",");
