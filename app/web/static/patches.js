// The zones on the map, each filled with the colour of its average. There can be many thousands.
import { INK, Sheet } from "./sheet.js";

const { L } = window;
const MANY = 300; // From this many in view, their borders are thin.

export class Patches {
  #map; #zones; #colors = [];
  #drawn = []; // The zones in view, each with its path in layer points. The last is on top.
  #pen;
  sheet = new Sheet("zones", (pen, bounds) => this.#paint(pen, bounds));

  /** `near(point)` gives the place on the map of a point of `zones.geojson`. */
  constructor(map, features, near) {
    this.#map = map;
    const zones = features.flatMap(({ geometry }, row) => {
      if (!geometry) return [];
      const rings = geometry.coordinates.flat().map((ring) => ring.map(near));
      const bounds = L.latLngBounds(rings.flat());
      const size = (bounds.getEast() - bounds.getWest()) * (bounds.getNorth() - bounds.getSouth());
      return [{ row, rings, bounds, size }];
    });
    this.#zones = zones.sort((a, b) => b.size - a.size); // So that a large zone hides no small one.
  }

  /** `colors` has one for each row. A zone without one is only outlined. */
  color(colors) {
    this.#colors = colors;
    this.sheet.repaint();
  }

  /** Returns the row of the filled zone at a layer point, if there is one. */
  rowAt({ x, y }) {
    if (!this.#map.hasLayer(this.sheet) || !this.#pen) return undefined;
    this.#pen.save();
    this.#pen.resetTransform();
    const found = this.#drawn.findLast(({ row, path }) => this.#colors[row] && this.#pen.isPointInPath(path, x, y, "evenodd"));
    this.#pen.restore();
    return found?.row;
  }

  /** Returns the middle of a zone's box, or nothing if it is far off the map. */
  middleOf(row) {
    return this.#zones.find((zone) => zone.row === row)?.bounds.getCenter();
  }

  #paint(pen, { min, max }) {
    const map = this.#map, view = L.latLngBounds(map.layerPointToLatLng(min), map.layerPointToLatLng(max));
    this.#pen = pen;
    this.#drawn = this.#zones.filter(({ bounds }) => view.intersects(bounds)).map(({ row, rings }) => {
      const path = new Path2D();
      for (const ring of rings) {
        const [first, ...rest] = ring.map((place) => map.project(place).subtract(map.getPixelOrigin()));
        path.moveTo(first.x, first.y);
        for (const { x, y } of rest) path.lineTo(x, y);
      }
      return { row, path };
    });
    Object.assign(pen, { strokeStyle: `${INK}b0`, lineWidth: this.#drawn.length < MANY ? 1 : 0.35, lineJoin: "round" });
    for (const { row, path } of this.#drawn) {
      if (this.#colors[row]) Object.assign(pen, { fillStyle: this.#colors[row] }).fill(path, "evenodd");
      pen.stroke(path);
    }
  }
}
