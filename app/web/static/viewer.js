// The map with its controls. A choice is a measure, a kind of layer, a threshold and a realization.
//
// The tiles, the legend, the panel and the popup all change at one moment, when the tiles of a new
// choice have loaded. If they do not load, the controls go back to the choice that is shown.
import { request } from "./api.js";
import { fill, h } from "./dom.js";
import { retry } from "./follow.js";
import { nameOf, planeOf } from "./format.js";
import { colorBar, colorOf, symbolKey } from "./legend.js";
import { MapView } from "./map.js";
import { restoreButton } from "./notices.js";
import { assetPopup, pointPopup, stationPopup } from "./popups.js";
import { Toolbar } from "./toolbar.js";
import { zonePopup } from "./zones.js";

/** On a local plane, x and y stand for the longitude and the latitude. */
const placed = (found) => ({ lon: found.x, lat: found.y, ...found });

/** Returns the state that a link's query describes. It is the inverse of `Viewer.query`. */
export function viewFromQuery(query) {
  const [lat, lng, zoom] = (query.get("at") ?? "").split("_").map(Number);
  const [threshold, realization] = ["threshold", "realization"].map((key) => Number(query.get(key)));
  return {
    choice: { measure: query.get("measure"), kind: query.get("layer"), threshold, realization },
    asked: /^\d+$/.test(query.get("asset")) ? { site: query.get("asset") } : null,
    view: Number.isFinite(lat + lng + zoom) ? { centre: { lat, lng }, zoom } : null,
  };
}

export class Viewer {
  #job; #map; #toolbar; #view; #scaleFrom; #onShown; #removed = false;
  #wanted; // The choice of the controls.
  #shown = null; // The choice that is on the map.
  #listed = null; // The measure and the scale that the panel has.
  #listeners = [];
  #points = new Map(); // The assets' places and medians, by measure.
  #outlines; #averages = new Map(); // The zones' outlines, and their averages by measure.
  #turn = 0; // That of the newest call to #show. Slower, older calls give way to it.
  #asked = null; // The place, the asset or the zone whose popup is open.
  #bar = h("div.color-bar");
  #problem = h("div.problem");
  figureLink = h("a.button.small", { title: "The map beside its standard error, whichever layer is shown" }, "Report figure");

  /** `scaleFrom` is the id of a job whose colour scales it takes. `onShown` hears the query of each new choice. */
  constructor(job, stations, rupture, state, scaleFrom, onShown) {
    [this.#job, this.#view, this.#asked, this.#onShown] = [job, state.view, state.asked, onShown];
    this.#scaleFrom = scaleFrom ? `&scale_from=${scaleFrom}` : "";
    this.#wanted = this.#possible(state.choice);
    this.#toolbar = new Toolbar(job, (...asked) => this.#output(...asked), (changes) => this.#show(changes));
    this.#map = new MapView(stations, rupture, {
      onPlace: (place) => this.#ask({ place }),
      onAsset: (site) => this.#ask({ site }),
      onZone: (zone, at) => this.#ask({ zone, at }),
      onStation: (station) => this.#map.popup(station, this.#stationPopup(station)),
      onClose: () => (this.#asked = null),
    }, state.view?.hidden);
    this.element = h("section.viewer", { "aria-label": "Map" },
      this.#toolbar.element,
      h("div.stage", null, this.#map.element, this.#problem),
      h("div.legend", null, this.#bar,
        symbolKey(stations, rupture, { assets: this.#hasAssets, zones: "zones.csv" in job.outputs },
          (...asked) => this.#map.toggle(...asked))));
  }

  get #hasAssets() {
    return "sites_summary.csv" in this.#job.outputs;
  }

  #layerOf({ measure }) {
    return this.#job.layers.find(({ name }) => name === measure) ?? this.#job.layers[0];
  }

  /** Returns the path of a layer's raster of this kind, if the job has it. */
  #output(layer, kind) {
    const named = (name) => this.#job.outputs[`${layer.prefix}${name}.tif`];
    return (kind === "mean" && !layer.transform && named("median")) || named(kind);
  }

  /** Returns the nearest choice that this job can show. */
  #possible(choice) {
    const layer = this.#layerOf(choice);
    const below = (index, end) => (Number.isInteger(index) && index > 0 && index < end ? index : 0);
    return {
      measure: layer.name,
      kind: Toolbar.KINDS.includes(choice.kind) && this.#output(layer, choice.kind) ? choice.kind : "mean",
      threshold: below(choice.threshold, layer.thresholds.length),
      realization: below(choice.realization, this.#job.request.realizations),
    };
  }

  /** What the viewer of another version takes over. */
  get state() {
    return { choice: this.#shown ?? this.#wanted, view: this.#map.view ?? this.#view, asked: this.#asked?.place && this.#asked };
  }

  /** Returns the query of a link to what is shown, without the defaults. */
  query({ withPlace = false } = {}) {
    const { choice: { measure, kind, threshold, realization }, view } = this.state;
    const terms = {
      measure: measure !== this.#job.layers[0].name && measure,
      layer: kind !== "mean" && kind,
      threshold: kind === "exceedance" && threshold,
      realization: kind === "realizations" && realization,
      asset: withPlace && this.#asked?.site?.toString(),
      at: withPlace && view && [view.centre.lat.toFixed(5), view.centre.lng.toFixed(5), view.zoom.toFixed(2)].join("_"),
    };
    return new URLSearchParams(Object.entries(terms).filter(([, value]) => value));
  }

  /** Call it once the element is on the page, since Leaflet measures it. */
  start() {
    return this.#show({});
  }

  remove() {
    if (!this.#removed) this.#map.remove();
    this.#removed = true;
    this.#asked = null;
    this.#toolbar.stop();
    this.#turn++;
  }

  /** The listener hears the layer of each measure that is shown, and the colour scale of its values. */
  onMeasure(listener) {
    this.#listeners.push(listener);
  }

  /** Returns an element that `build(layer, scale)` fills for each measure that is shown. */
  ofMeasure(build) {
    const element = h("div");
    this.onMeasure((layer, scale) => fill(element, build(layer, scale)));
    return element;
  }

  showStation(station) {
    if (this.#reveal()) this.#map.popup(station, this.#stationPopup(station), { centre: true });
  }

  /** Shows a town, or the peak. */
  showPlace(place) {
    if (!this.#reveal()) return;
    this.#ask({ place: this.#map.near([place.lon, place.lat]), town: place.name && place }, { centre: true });
  }

  showAsset({ site }) {
    if (this.#reveal()) this.#ask({ site }, { centre: true });
  }

  showZone({ zone }) {
    if (this.#reveal()) this.#ask({ zone, at: this.#map.middleOfZone(zone) }, { centre: true });
  }

  /** Scrolls to the map, and returns whether there is one to point at. */
  #reveal() {
    this.element.scrollIntoView({ block: "nearest" });
    return Boolean(this.#shown);
  }

  #stationPopup(station) {
    return stationPopup(station, this.#job.layers, planeOf(this.#job), restoreButton(this.#job, station.properties));
  }

  async #show(changes) {
    const turn = ++this.#turn, choice = (this.#wanted = this.#possible({ ...this.#wanted, ...changes }));
    const layer = this.#layerOf(choice);
    const band = 1 + ({ exceedance: choice.threshold, realizations: choice.realization }[choice.kind] ?? 0);
    const path = this.#output(layer, choice.kind);
    const describe = (raster, k) => request(`${raster}/tilejson.json?band=${k}${this.#scaleFrom}`);
    this.#toolbar.show(choice, layer);
    this.element.ariaBusy = "true";
    try {
      const needsScale = choice.kind !== "mean" && !(this.#listed?.layer === layer && this.#listed.scale);
      const [tiles, means] = await Promise.all([describe(path, band), needsScale && describe(this.#output(layer, "mean"), 1)]);
      if (turn !== this.#turn) return;
      this.#map.frame(tiles, this.#view, { shaking: Boolean(this.#job.request.ground_motion), assets: this.#hasAssets });
      const gap = (error) => fill(this.#problem, retry("Part of the map is missing.", error, () => this.#show({})));
      // By path, since behind a proxy the service may not know its own address.
      const reveal = await this.#map.load(`${path}/tiles/{z}/{x}/{y}.png?band=${band}${this.#scaleFrom}`, gap);
      if (turn !== this.#turn) return;
      reveal();
      this.#shown = choice;
      this.#list(layer, (means || tiles).scale);
      await this.#dress(turn, layer, tiles);
    } catch (error) {
      if (turn !== this.#turn) return;
      this.#wanted = this.#shown ?? choice;
      this.#toolbar.stop();
      this.#toolbar.show(this.#wanted, this.#layerOf(this.#wanted));
      if (!this.#shown) this.#list(layer, null); // The panel does without colours.
      const words = this.#shown?.measure === choice.measure
        ? "The layer was not changed."
        : `The map of ${nameOf(layer)} is not shown.`;
      fill(this.#problem, retry(words, error, () => this.#show(choice)));
    }
    if (turn === this.#turn) this.element.ariaBusy = null;
  }

  /** Gives the panel this measure, unless it has it already. */
  #list(layer, scale) {
    if (this.#listed?.layer === layer && (this.#listed.scale || !scale)) return;
    this.#listed = { layer, scale };
    this.figureLink.href = `/v1/jobs/${this.#job.id}/map.png?measure=${encodeURIComponent(layer.name)}`;
    this.figureLink.download = `${layer.prefix}map.png`;
    for (const listener of this.#listeners) listener(layer, scale);
  }

  /** Brings the legend, the stations, the towns, the popup, the zones and the assets into line with new tiles. */
  async #dress(turn, layer, tiles) {
    const { kind } = this.#shown, color = (value) => colorOf(tiles.scale, value);
    fill(this.#problem);
    fill(this.#bar, colorBar(tiles));
    this.#map.colorStations(layer.name, (kind === "mean" || kind === "realizations") && color);
    this.#map.nameTowns(this.#job.summary?.towns[layer.name] ?? [], this.#job.summary?.credit);
    this.#onShown(this.query());
    if (this.#asked) this.#ask(this.#asked, { again: true });
    await Promise.all([this.#dressZones(turn, layer, color), this.#dressAssets(turn, layer, color)]);
  }

  /** A zone takes the colour of its average, or of its share above the threshold. Other layers only outline it. */
  async #dressZones(turn, layer, color) {
    const path = this.#job.outputs["zones.geojson"], { kind, threshold } = this.#shown;
    if (!path) return;
    this.#map.colorZones([]);
    try {
      this.#outlines ??= await request(path);
      if (!this.#averages.has(layer)) this.#averages.set(layer, await this.#get("zones/means", { measure: layer.name }));
      if (turn !== this.#turn) return;
      const { mean, shares_above: shares } = this.#averages.get(layer);
      this.#map.addZones(this.#outlines.features);
      this.#map.colorZones(({ mean, exceedance: shares[threshold] }[kind] ?? []).map((value) => value != null && color(value)));
    } catch (error) {
      if (turn === this.#turn) fill(this.#problem, retry("The zones are not drawn.", error, () => this.#show({})));
    }
  }

  async #dressAssets(turn, layer, color) {
    const { kind } = this.#shown;
    if (!this.#hasAssets) return;
    try {
      if (!this.#points.has(layer)) {
        this.#map.whitenAssets(); // Their colours are those of another measure.
        this.#points.set(layer, placed(await this.#get("sites/points", { measure: layer.name })));
      }
      if (turn === this.#turn) this.#map.colorAssets(this.#points.get(layer), kind === "mean" && color);
    } catch (error) {
      if (turn === this.#turn) fill(this.#problem, retry("The assets are not drawn.", error, () => this.#show({})));
    }
  }

  #get(route, query) {
    return request(`/v1/jobs/${this.#job.id}/${route}?${new URLSearchParams(query)}`);
  }

  /** Opens the popup of a `place`, which may be a `town`, of the asset in the row `site`, or of a `zone`. */
  async #ask(asked, options = {}) {
    const choice = this.#shown, plane = planeOf(this.#job);
    if (!choice) return;
    const layer = this.#layerOf(choice), drawn = choice.kind === "realizations" && { realization: choice.realization };
    const get = (route, query) => this.#get(route, { ...query, ...drawn });
    this.#asked = asked;
    let content, place = asked.place;
    try {
      if (place) content = pointPopup(await get("point", this.#map.query(place)), layer, choice, plane, asked.town);
      else if ("zone" in asked) {
        const [zone] = (await this.#get("zones", { measure: layer.name, zone: asked.zone })).zones;
        [content, place] = [zonePopup(zone, layer), asked.at];
      } else {
        const [site] = (await get("sites", { measure: layer.name, site: asked.site })).sites.map(placed);
        if (!site) throw new Error(`This asset has no value of ${nameOf(layer)}.`);
        [content, place] = [assetPopup(site, layer, choice, plane), this.#map.near([site.lon, site.lat])];
      }
    } catch (error) {
      content = h("p", null, error.message);
    }
    if (this.#asked !== asked) return;
    if (choice !== this.#shown && options.again) return; // The newer choice has asked again.
    this.#map.popup(place ?? this.#map.view.centre, content, options);
    this.#asked = asked; // Closing the popup before this one has cleared it.
  }
}
