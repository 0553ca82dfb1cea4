// The assets on the map. Where several fall on one spot, only the most shaken is drawn.
import { INK, Sheet } from "./sheet.js";

const { L } = window;
const SQUARES = 1500; // More in view would hide the map, so they become specks.
const SPECK_PIXELS = 3;
const TOUCH_PIXELS = L.Browser.mobile ? 12 : 7;

export class Swarm {
  #map; #x; #y; #values; #colorOf;
  #drawn = []; // The squares, as [row, x, y] in layer points.
  sheet = new Sheet("assets", (pen, bounds) => this.#values && this.#paint(pen, bounds));

  constructor(map) {
    this.#map = map;
  }

  /** `near` puts a point on the map. Without `colorOf` they are white. */
  show({ lon, lat, median }, near, colorOf) {
    if (!this.#x) {
      const points = lon.map((east, k) => this.#map.project(near([east, lat[k]]), 0));
      [this.#x, this.#y] = ["x", "y"].map((axis) => Float64Array.from(points, (point) => point[axis]));
    }
    [this.#values, this.#colorOf] = [median, colorOf];
    this.sheet.repaint();
  }

  whiten() {
    this.#colorOf = null;
    this.sheet.repaint();
  }

  /** Returns the row of the square at a layer point, if there is one. */
  rowAt({ x, y }) {
    if (!this.#map.hasLayer(this.sheet)) return undefined;
    const gap = (square) => Math.hypot(square[1] - x, square[2] - y);
    return this.#drawn.filter((square) => gap(square) <= TOUCH_PIXELS).sort((a, b) => gap(a) - gap(b))[0]?.[0];
  }

  #paint(pen, { min, max }) {
    const scale = 2 ** this.#map.getZoom(), origin = this.#map.getPixelOrigin(), values = this.#values;
    const columns = Math.ceil((max.x - min.x) / SPECK_PIXELS), rows = Math.ceil((max.y - min.y) / SPECK_PIXELS);
    const spots = new Int32Array(columns * rows).fill(-1);
    const x = (k) => this.#x[k] * scale - origin.x, y = (k) => this.#y[k] * scale - origin.y;
    for (let k = 0; k < values.length; k++) {
      const column = Math.floor((x(k) - min.x) / SPECK_PIXELS), row = Math.floor((y(k) - min.y) / SPECK_PIXELS);
      if (column < 0 || column >= columns || row < 0 || row >= rows) continue;
      const spot = row * columns + column;
      if (spots[spot] < 0 || values[k] > values[spots[spot]]) spots[spot] = k;
    }
    const shown = spots.filter((k) => k >= 0);
    this.#drawn = [];
    if (shown.length > SQUARES) {
      pen.fillStyle = `${INK}99`;
      for (const k of shown) pen.fillRect(x(k) - 0.7, y(k) - 0.7, 1.4, 1.4);
      return;
    }
    const half = shown.length > SQUARES / 5 ? 2 : 3.5;
    for (const k of shown.sort((a, b) => values[a] - values[b])) {
      const [left, top] = [Math.round(x(k)), Math.round(y(k))];
      const fill = (this.#colorOf && values[k] != null && this.#colorOf(values[k])) || "#fff";
      for (const [color, reach] of [[INK, half + 1.5], ["#fff", half + 0.5], [fill, half - 0.5]]) {
        pen.fillStyle = color;
        pen.fillRect(left - reach, top - reach, 2 * reach, 2 * reach);
      }
      this.#drawn.push([k, left, top]);
    }
  }
}
