// The Leaflet map: tiles, stations and rupture, and the layers that other modules draw.
import { Problem } from "./api.js";
import { h } from "./dom.js";
import { lonNear } from "./format.js";
import { Geography } from "./geography.js";
import { addGraticule } from "./graticule.js";
import { basemap } from "./offered.js";
import { Patches } from "./patches.js";
import { INK } from "./sheet.js";
import { Swarm } from "./swarm.js";

const { L } = window;
const PANES = { raster: 250, zones: 260, geography: 280, graticule: 300, assets: 405, stations: 410, rupture: 420, names: 430 };
const STREET_ZOOM = 16; // Where the assets in a town come apart.
const METRES_PER_DEGREE = 111195; // As Leaflet has it.
const OVER_BASEMAP = 0.75; // The raster's opacity, where a base map must show through.

// On a canvas, since there can be 20,000. A dark line under a light one shows on every colour.
const Station = L.CircleMarker.extend({
  _updatePath() {
    if (!this._renderer._drawing || this._empty()) return;
    const pen = this._renderer._ctx, { x, y } = this._point, r = this._radius;
    const { fillColor, shape } = this.options;
    const stroke = (strokeStyle, lineWidth) => Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    pen.beginPath();
    if (shape === "cross") {
      for (const side of [-r, r]) pen.moveTo(x - r, y + side), pen.lineTo(x + r, y - side);
      stroke("#ffffff99", 2.6);
      return stroke(`${INK}b0`, 1);
    }
    if (shape === "diamond") {
      for (const [dx, dy] of [[0, -r], [r, 0], [0, r], [-r, 0]]) pen.lineTo(x + dx, y + dy);
      pen.closePath();
    } else pen.arc(x, y, r, 0, 2 * Math.PI);
    stroke(`${INK}99`, fillColor ? 2.4 : 1.6);
    Object.assign(pen, { fillStyle: fillColor || "#fff" }).fill();
    stroke("#fff", fillColor ? 0.9 : 0.1);
  },
});

export class MapView {
  element = h("div.map", { role: "application",
    "aria-label": "Map. Arrow keys move it, plus and minus zoom, and Enter reads the value at its centre." });
  #spoken = h("div.unseen", { role: "status" });
  #stations; #rupture; #handlers; #map; #bounds; #popup; #shown; #loading; #coloring; #resizing;
  #plane; #geography; #swarm; #patches;
  #hidden;
  #removal = new AbortController();
  #markers = L.featureGroup();
  #onMap = 0; // The number of used stations within the bounds, which sets their size.

  constructor(stations, rupture, handlers, hidden = []) {
    this.#hidden = new Set(hidden);
    this.#stations = stations.features.filter(({ geometry }) => geometry);
    this.#rupture = rupture;
    this.#handlers = handlers;
  }

  get view() {
    return this.#map && { centre: this.#map.getCenter(), zoom: this.#map.getZoom(), hidden: [...this.#hidden] };
  }

  remove() {
    this.#removal.abort();
    this.#resizing?.disconnect();
    this.#map?.stop().remove();
  }

  /** Returns a point on the copy of the world that the map is on, which matters at the antimeridian. */
  near([lon, lat]) {
    if (this.#plane) {
      const { centre: [x, y], per_degree: scale } = this.#plane;
      return L.latLng((lat - y) / scale, (lon - x) / scale);
    }
    return L.latLng(lat, lonNear(lon, this.#bounds.getCenter().lng));
  }

  /** Returns a place as the point route takes it. */
  query(place) {
    if (!this.#plane) return { lon: place.wrap().lng, lat: place.lat };
    const { centre: [x, y], per_degree: scale } = this.#plane;
    return { x: x + scale * place.lng, y: y + scale * place.lat };
  }

  /** Makes the map from a TileJSON, the first time that it is called. */
  frame({ outline, focus, maxzoom, plane }, view, { shaking, assets }) {
    if (this.#map) return;
    this.#plane = plane;
    if (assets && !plane) maxzoom = Math.max(maxzoom, STREET_ZOOM);
    const ring = outline.map(([lon, lat]) => [lat, lon]);
    this.#bounds = L.latLngBounds(ring);
    const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const map = (this.#map = L.map(this.element, {
      zoomSnap: 0.05, wheelPxPerZoomLevel: 40, minZoom: 1, maxZoom: maxzoom + 1,
      fadeAnimation: false, zoomAnimation: !calm,
    }));
    map.attributionControl.setPrefix(false);
    const fit = (bounds) => map.fitBounds(bounds, { paddingTopLeft: [8, 24], paddingBottomRight: [8, 8], animate: false });
    if (view) map.setView(view.centre, view.zoom);
    else fit([[focus[1], focus[0]], [focus[3], focus[2]]]);
    for (const [name, zIndex] of Object.entries(PANES)) map.createPane(name).style.zIndex = zIndex;
    if (basemap.url && !plane) {
      L.tileLayer(basemap.url, { attribution: basemap.attribution, maxZoom: maxzoom + 1 }).addTo(map);
      map.getPane("raster").style.opacity = OVER_BASEMAP;
    }
    L.polygon(ring, { pane: "graticule", color: INK, weight: 1, opacity: 0.45, fill: false, interactive: false }).addTo(map);
    const ruler = L.control.scale({ imperial: false, position: "bottomleft" });
    if (plane) {
      const stretch = (plane.per_degree * (plane.units === "km" ? 1000 : 1)) / METRES_PER_DEGREE;
      ruler._updateScales = (metres) => ruler._updateMetric(metres * stretch);
    }
    ruler.addTo(map);
    const whole = h("button.fit", { type: "button", title: "Show the whole map", "aria-label": "Show the whole map",
      onclick: () => fit(this.#bounds) });
    map.zoomControl.getContainer().append(whole);
    L.DomEvent.disableClickPropagation(whole);
    this.element.append(h("i.crosshair"));
    this.element.after(this.#spoken);
    addGraticule(map, plane);
    const obstacles = this.#rupture ? [this.near(this.#rupture.features[0].geometry.coordinates)] : [];
    this.#geography = !plane && new Geography(map, outline, { own: !basemap.url, veiled: shaking, obstacles });
    this.#swarm = new Swarm(map);
    this.toggle("asset");
    this.#addStations();
    this.#addRupture();

    map.on("click", ({ latlng, layerPoint }) => {
      const row = this.#swarm.rowAt(layerPoint), zone = this.#patches?.rowAt(layerPoint);
      if (row !== undefined) this.#handlers.onAsset(row);
      else if (zone !== undefined) this.#handlers.onZone(zone, latlng);
      else this.#handlers.onPlace(latlng);
    });
    map.on("keypress", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === this.element) this.#handlers.onPlace(map.getCenter());
    });
    // Not :focus-visible, which also matches after a tap, since Leaflet moves the focus by script.
    this.element.addEventListener("keyup", () => this.element.classList.add("by-keyboard"));
    this.element.addEventListener("pointerdown", () => this.element.classList.remove("by-keyboard"));
    addEventListener("keydown", ({ key, target }) => {
      if (key !== "Escape") return;
      if (target.closest(".leaflet-popup")) this.element.focus(); // Or the focus would be lost with the popup.
      map.closePopup();
    }, { signal: this.#removal.signal });
    map.on("popupclose", this.#handlers.onClose);
    this.#resizing = new ResizeObserver(() => map.invalidateSize());
    this.#resizing.observe(this.element);
  }

  /**
   * Loads tiles out of sight, and rejects if one fails. Resolves to the function that puts them in
   * place of the last. `onGap` hears of a tile that fails later, after a move.
   */
  async load(url, onGap) {
    const maxZoom = this.#map.getMaxZoom();
    this.#loading?.remove();
    // Leaflet would leave out the tiles beyond ±180°. Without bounds, those off the map are just empty.
    const bounds = this.#bounds.getWest() >= -180 && this.#bounds.getEast() <= 180 ? this.#bounds : null;
    const layer = (this.#loading = L.tileLayer(url, {
      pane: "raster", bounds, className: "waiting", maxNativeZoom: maxZoom - 1, maxZoom,
    }));
    const failure = new Problem({ detail: "Its tiles did not load." });
    await new Promise((resolve, reject) => {
      layer.on("load remove", resolve).on("tileerror", () => reject(failure)).addTo(this.#map);
      if (!layer.isLoading()) resolve();
    });
    layer.on("tileerror", () => onGap(failure));
    await this.#geography.ready;
    return () => {
      this.#shown?.remove();
      // Not setOpacity, which fades each tile in: colours that are not the legend's, and a flicker.
      layer.getContainer().classList.remove("waiting");
      this.#shown = layer;
      this.#loading = null;
    };
  }

  /** Without `colorOf`, as on a layer that is not in the stations' units, they are white dots. */
  colorStations(measure, colorOf) {
    this.#coloring = [measure, colorOf];
    const width = this.#map.project(this.#bounds.getNorthEast()).x - this.#map.project(this.#bounds.getSouthWest()).x;
    const radius = Math.max(2, Math.min(5, this.#map.getSize().x / 110, width / 10 / Math.sqrt(this.#onMap + 1)));
    this.#markers.eachLayer((marker) => {
      const { used, outlier, values } = marker.options.station.properties, value = values?.[measure];
      const fillColor = colorOf && value != null ? colorOf(value) : null;
      const size = !used ? 0.55 : outlier ? 1.7 : fillColor ? 1 : 0.45;
      marker.setStyle({ fillColor, radius: radius * size });
    });
  }

  colorAssets(points, colorOf) {
    this.#swarm.show(points, (point) => this.near(point), colorOf);
  }

  /** Draws the features of `zones.geojson`, the first time that it is called. */
  addZones(features) {
    this.#patches ??= new Patches(this.#map, features, (point) => this.near(point));
    this.toggle("zone");
  }

  colorZones(colors) {
    this.#patches?.color(colors);
  }

  middleOfZone(row) {
    return this.#patches?.middleOf(row);
  }

  whitenAssets() {
    this.#swarm.whiten();
  }

  nameTowns(towns, credit) {
    if (this.#geography) this.#geography.feature(towns, credit);
  }

  /** Shows or hides "station", "asset" or "zone", and says whether it is shown. */
  toggle(symbol, on = !this.#hidden.has(symbol)) {
    this.#hidden[on ? "delete" : "add"](symbol);
    const layer = { station: this.#markers, asset: this.#swarm?.sheet, zone: this.#patches?.sheet }[symbol];
    if (layer) this.#map?.[on ? "addLayer" : "removeLayer"](layer);
    return on;
  }

  /** Opens a popup at a place or a station. `again` changes the open popup's content, and moves the map only to fit it. */
  popup(where, content, { again = false, centre = false } = {}) {
    const at = where.geometry ? this.near(where.geometry.coordinates) : where;
    if (again && this.#popup?.isOpen()) {
      this.#popup.options.autoPan = this.#map.getBounds().contains(at);
      this.#popup.setContent(content);
      this.#spoken.textContent = content.innerText;
      return;
    }
    if (where.geometry) this.#handlers.onClose();
    if (centre && !this.#map.getBounds().pad(-0.1).contains(at)) this.#map.panTo(at, { animate: false });
    this.#popup = L.popup({ minWidth: 190, maxWidth: 270, autoPanPaddingTopLeft: [52, 8] })
      .setLatLng(at).setContent(content).openOn(this.#map);
    this.#spoken.textContent = content.innerText;
  }

  #addStations() {
    const renderer = L.canvas({ pane: "stations", tolerance: L.Browser.mobile ? 6 : 1 });
    // Dropped stations at the bottom, and outliers on top.
    const height = ({ properties }) => properties.used + Boolean(properties.outlier);
    for (const station of this.#stations.toSorted((a, b) => height(a) - height(b))) {
      const at = this.near(station.geometry.coordinates), shape = ["cross", "circle", "diamond"][height(station)];
      this.#onMap += station.properties.used && this.#bounds.contains(at);
      new Station(at, { station, shape, renderer, radius: 0, bubblingMouseEvents: false }).addTo(this.#markers);
    }
    this.#markers.on("click", ({ layer }) => this.#handlers.onStation(layer.options.station));
    this.toggle("station");
    this.#map.on("zoomend", () => this.#coloring && this.colorStations(...this.#coloring));
  }

  #addRupture() {
    if (!this.#rupture) return;
    const shared = { pane: "rupture", interactive: false, keyboard: false };
    const coordsToLatLng = (point) => this.near(point);
    const [epicentre, ...fault] = this.#rupture.features;
    for (const [color, weight] of [["#fff", 5], [INK, 2]]) {
      L.geoJSON(fault, { ...shared, coordsToLatLng, style: { color, weight, fill: false } }).addTo(this.#map);
    }
    const icon = L.divIcon({ className: "symbol epicentre", iconSize: [22, 22] });
    L.marker(coordsToLatLng(epicentre.geometry.coordinates), { ...shared, icon }).addTo(this.#map);
  }
}
