// The sea, the borders and the names of towns.
import { request } from "./api.js";
import { isCity, lonNear } from "./format.js";
import { INK, Sheet } from "./sheet.js";

const { L } = window;
const SEA = "#c6e2f7";
const SEA_VEIL = 0.88; // Over shaking, which matters less there. Other values stay as they are.
const LAKE_VEIL = 0.3; // Some of the lakes have since been drained and built on.
const SPARE = 0.5; // Of the view, fetched on each side of it.
const MAX_PIXELS = 4000;
const PIXELS_A_NAME = 19000; // The area of the view for each name, but for the most shaken.
const LINES = { states: [0.8, 0.4, [3, 3]], borders: [1.2, 0.65, [6, 3]], shores: [0.9, 0.7, []] };
const SIDES = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]];

export class Geography {
  #map; #outline; #veiled; #obstacles; #found; #box; #zoom; #turn = 0; #credit;
  #shaken = [];
  #ground = new Sheet("geography", (pen) => this.#found && this.#paintGround(pen));
  #names = new Sheet("names", (pen, bounds) => this.#paintNames(pen, bounds));

  /** `own` is false where the operator's base map has the coasts and the other towns. */
  constructor(map, outline, { own, veiled, obstacles }) {
    [this.#map, this.#outline, this.#veiled, this.#obstacles] = [map, outline, veiled, obstacles];
    map.addLayer(this.#ground).addLayer(this.#names);
    if (own) map.on("moveend", () => this.#load()).on("unload", () => this.#turn++);
    this.ready = own && this.#load();
  }

  /** The towns that are named before all others, the first of them most boldly. */
  feature(towns, credit) {
    const bySize = towns.toSorted((a, b) => b.population - a.population);
    this.#shaken = [towns[0], towns.find(isCity), ...bySize].filter(Boolean);
    this.#giveCredit(this.#credit ?? credit);
    this.#names.repaint();
  }

  #giveCredit(credit) {
    if (credit === this.#credit) return;
    this.#map.attributionControl.removeAttribution(this.#credit).addAttribution(credit);
    this.#credit = credit;
  }

  async #load() {
    const map = this.#map, view = map.getBounds(), zoom = map.getZoom();
    const boxOf = (bounds) => {
      const within = (value, most) => Math.max(-most, Math.min(most, value));
      const corner = ({ lat, lng }) => [within(lat, 85.06), within(lng, 720)];
      return L.latLngBounds(corner(bounds.getSouthWest()), corner(bounds.getNorthEast()));
    };
    if (this.#box?.contains(boxOf(view.pad(0.1))) && Math.abs(zoom - this.#zoom) < 0.5) return;
    const box = boxOf(view.pad(SPARE)), turn = ++this.#turn, { x, y } = map.getSize();
    const [west, south, east, north] = box.toBBoxString().split(",").map(Number);
    if (!(x && y && west < east && south < north)) return;
    const pixels = Math.min(MAX_PIXELS, Math.round((1 + 2 * SPARE) * Math.max(x, y)));
    const query = new URLSearchParams({ west, south, east, north, pixels });
    // Without it the map is still right, and the next move tries again.
    const found = await request(`/v1/base-map?${query}`).catch(() => null);
    if (!found || turn !== this.#turn) return;
    [this.#found, this.#box, this.#zoom] = [found, box, zoom];
    this.#giveCredit(found.credit);
    this.#ground.repaint();
    this.#names.repaint();
  }

  #path(lines) {
    const path = new Path2D(), origin = this.#map.getPixelOrigin();
    for (const line of lines) {
      line.forEach(([lon, lat], k) => {
        const { x, y } = this.#map.project([lat, lon]);
        path[k ? "lineTo" : "moveTo"](x - origin.x, y - origin.y);
      });
    }
    return path;
  }

  #paintGround(pen) {
    const [west, south, east, north] = this.#box.toBBoxString().split(",").map(Number);
    const frame = [[west, south], [west, north], [east, north], [east, south]];
    const sea = this.#path([frame, ...this.#found.land]), lakes = this.#path(this.#found.lakes);
    Object.assign(pen, { fillStyle: SEA, strokeStyle: INK, lineJoin: "round" });
    pen.save();
    pen.clip(this.#path([frame, this.#outline]), "evenodd");
    for (const water of [sea, lakes]) pen.fill(water);
    pen.restore();
    if (this.#veiled) {
      Object.assign(pen, { globalAlpha: SEA_VEIL }).fill(sea);
      Object.assign(pen, { globalAlpha: LAKE_VEIL }).fill(lakes);
    }
    for (const [name, [lineWidth, globalAlpha, dashes]] of Object.entries(LINES)) {
      Object.assign(pen, { lineWidth, globalAlpha }).setLineDash(dashes);
      pen.stroke(this.#path(this.#found[name]));
    }
  }

  #paintNames(pen) {
    const map = this.#map, size = map.getSize(), middle = map.getCenter().lng;
    // Clear of the graticule's labels and the credit.
    const view = L.bounds(...[[2, 20], size.subtract([44, 18])].map((corner) => map.containerPointToLayerPoint(corner)));
    const around = (at, wide, high = wide) => L.bounds(at.subtract([wide, high]), at.add([wide, high]));
    const buttons = around(view.min, 44, 100);
    const taken = [buttons, ...this.#obstacles.map((place) => around(map.latLngToLayerPoint(place), 8))];
    const family = getComputedStyle(map.getContainer()).fontFamily, seen = new Set();
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round", strokeStyle: "#ffffffe6" });
    const pointOf = ({ lon, lat }) => map.latLngToLayerPoint([lat, lonNear(lon, middle)]);
    // The most shaken town's name must not cover the most shaken city.
    const named = [], headed = this.#shaken.slice(0, 2);
    taken.push(...headed.map((town) => around(pointOf(town), 2)));
    for (const [k, town] of [...this.#shaken, ...(this.#found?.towns ?? [])].entries()) {
      const shaken = k < this.#shaken.length, key = `${town.name} ${town.lat}`;
      if (!shaken && named.length > (size.x * size.y) / PIXELS_A_NAME) break;
      const at = shaken ? pointOf(town) : map.latLngToLayerPoint([town.lat, town.lon]);
      const dot = around(at, 3), first = shaken && !k;
      if (seen.has(key) || !view.contains(at) || (k >= headed.length && taken.some((box) => box.intersects(dot)))) continue;
      seen.add(key);
      const height = first ? 14 : shaken || town.population >= 5e5 ? 12 : 11;
      pen.font = `${shaken ? 700 : 400} ${height}px ${family}`;
      const half = pen.measureText(town.name).width / 2;
      const room = SIDES
        .map(([across, down]) =>
          around(at.add([across * (half + (down ? 2 : 6)), down * (height / 2 + 6)]), half + 2, height / 2 + 2))
        .find((box) => view.contains(box) && !taken.some((other) => other.intersects(box)));
      if (!room) continue;
      taken.push(room, dot);
      named.push(town.name);
      const { x, y } = room.getCenter();
      Object.assign(pen, { lineWidth: 3, fillStyle: shaken ? INK : "#33424f" });
      pen.strokeText(town.name, x, y + 0.5);
      pen.fillText(town.name, x, y + 0.5);
      pen.beginPath();
      pen.arc(at.x, at.y, shaken ? 2.6 : 1.8, 0, 2 * Math.PI);
      Object.assign(pen, { lineWidth: 2 }).stroke();
      pen.fill();
    }
    pen.canvas.setAttribute("role", "img");
    pen.canvas.setAttribute("aria-label", `Towns in view: ${named.join(", ") || "none"}`);
  }
}
