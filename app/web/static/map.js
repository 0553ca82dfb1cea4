// The Leaflet map: tiles, graticule, stations and rupture.
import { h } from "./dom.js";
import { degrees } from "./format.js";

const { L } = window;
const INK = "#14212e";
const GRATICULE_PIXELS = 70; // The least distance between two meridians.
const LABEL_PIXELS = 32; // Nearer to a corner, a label would be cut off.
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
  #markers = L.featureGroup();
  #onMap = 0; // The number of used stations within the bounds, which sets their size.

  constructor(stations, rupture, handlers) {
    this.#stations = stations.features.filter(({ geometry }) => geometry);
    this.#rupture = rupture;
    this.#handlers = handlers;
  }

  get view() {
    return this.#map && { centre: this.#map.getCenter(), zoom: this.#map.getZoom() };
  }

  remove() {
    this.#resizing?.disconnect();
    this.#map?.stop().remove();
  }

  /** On the copy of the world that the map is on, which matters at the antimeridian. */
  #near([lon, lat]) {
    return L.latLng(lat, lon - 360 * Math.round((lon - this.#bounds.getCenter().lng) / 360));
  }

  /** Makes the map around a TileJSON's outline, the first time that it is called. */
  frame({ outline, maxzoom }, view) {
    if (this.#map) return;
    const ring = outline.map(([lon, lat]) => [lat, lon]);
    this.#bounds = L.latLngBounds(ring);
    const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const map = (this.#map = L.map(this.element, {
      zoomSnap: 0.05, wheelPxPerZoomLevel: 40, minZoom: 1, maxZoom: maxzoom + 1,
      fadeAnimation: false, zoomAnimation: !calm, attributionControl: false,
    }));
    const fit = () => map.fitBounds(this.#bounds, { paddingTopLeft: [8, 24], paddingBottomRight: [8, 8], animate: false });
    if (view) map.setView(view.centre, view.zoom);
    else fit();
    for (const [name, zIndex] of Object.entries({ raster: 250, graticule: 300, stations: 410, rupture: 420 })) {
      map.createPane(name).style.zIndex = zIndex;
    }
    const { basemapUrl, basemapAttribution } = document.body.dataset;
    if (basemapUrl) {
      L.control.attribution({ prefix: false }).addTo(map);
      L.tileLayer(basemapUrl, { attribution: basemapAttribution, maxZoom: maxzoom + 1 }).addTo(map);
      map.getPane("raster").style.opacity = OVER_BASEMAP;
    }
    L.polygon(ring, { pane: "graticule", color: INK, weight: 1, opacity: 0.45, fill: false, interactive: false }).addTo(map);
    L.control.scale({ imperial: false, position: "bottomleft" }).addTo(map);
    const whole = h("button.fit", { type: "button", title: "Show the whole map", "aria-label": "Show the whole map", onclick: fit });
    map.zoomControl.getContainer().append(whole);
    L.DomEvent.disableClickPropagation(whole);
    this.element.append(h("i.crosshair"));
    this.element.after(this.#spoken);
    this.#addGraticule();
    this.#addStations();
    this.#addRupture();

    map.on("click", ({ latlng }) => this.#handlers.onPlace(latlng));
    map.on("keypress", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === this.element) this.#handlers.onPlace(map.getCenter());
    });
    // Not :focus-visible, which also matches after a tap, since Leaflet moves the focus by script.
    this.element.addEventListener("keyup", () => this.element.classList.add("by-keyboard"));
    this.element.addEventListener("pointerdown", () => this.element.classList.remove("by-keyboard"));
    map.on("popupclose", this.#handlers.onClose);
    this.#resizing = new ResizeObserver(() => map.invalidateSize());
    this.#resizing.observe(this.element);
  }

  /** Loads tiles out of sight. Resolves to the function that puts them in place of the last. */
  async load(url, { maxzoom }, onError) {
    this.#loading?.remove();
    // Leaflet would leave out the tiles beyond ±180°. Without bounds, those off the map are just empty.
    const bounds = this.#bounds.getWest() >= -180 && this.#bounds.getEast() <= 180 ? this.#bounds : null;
    const layer = (this.#loading = L.tileLayer(url, {
      pane: "raster", bounds, className: "waiting", maxNativeZoom: maxzoom, maxZoom: maxzoom + 1,
    }));
    await new Promise((resolve) => {
      layer.on("load remove", resolve).on("tileerror", onError).addTo(this.#map);
      if (!layer.isLoading()) resolve();
    });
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
    const radius = Math.max(2, Math.min(6, width / 10 / Math.sqrt(this.#onMap + 1)));
    this.#markers.eachLayer((marker) => {
      const { used, outlier, values } = marker.options.station.properties, value = values?.[measure];
      const fillColor = colorOf && value != null ? colorOf(value) : null;
      const size = !used ? 0.55 : outlier ? 1.7 : fillColor ? 1 : 0.45;
      marker.setStyle({ fillColor, radius: radius * size });
    });
  }

  showStations(on) {
    if (on) this.#map?.addLayer(this.#markers);
    else this.#markers.remove();
  }

  /** At a place or a station. `again` changes the open popup's content and moves nothing. */
  popup(where, content, { again = false, centre = false } = {}) {
    const at = where.geometry ? this.#near(where.geometry.coordinates) : where;
    if (again && this.#popup?.isOpen()) {
      this.#popup.options.autoPan = false;
      this.#popup.setContent(content);
      return;
    }
    if (where.geometry) this.#handlers.onClose();
    if (centre) this.#map.panTo(at, { animate: false });
    this.#popup = L.popup({ minWidth: 190, maxWidth: 270, autoPanPaddingTopLeft: [52, 8] })
      .setLatLng(at).setContent(content).openOn(this.#map);
    this.#spoken.textContent = content.innerText;
  }

  #addStations() {
    const renderer = L.canvas({ pane: "stations", tolerance: L.Browser.mobile ? 6 : 1 });
    // Dropped stations at the bottom, and outliers on top.
    const height = ({ properties }) => properties.used + Boolean(properties.outlier);
    for (const station of this.#stations.toSorted((a, b) => height(a) - height(b))) {
      const at = this.#near(station.geometry.coordinates), shape = ["cross", "circle", "diamond"][height(station)];
      this.#onMap += station.properties.used && this.#bounds.contains(at);
      new Station(at, { station, shape, renderer, radius: 0, bubblingMouseEvents: false }).addTo(this.#markers);
    }
    this.#markers.on("click", ({ layer }) => this.#handlers.onStation(layer.options.station)).addTo(this.#map);
    this.#map.on("zoomend", () => this.#coloring && this.colorStations(...this.#coloring));
  }

  #addRupture() {
    if (!this.#rupture) return;
    const shared = { pane: "rupture", interactive: false, keyboard: false };
    const coordsToLatLng = (point) => this.#near(point);
    const [epicentre, ...fault] = this.#rupture.features;
    for (const [color, weight] of [["#fff", 5], [INK, 2]]) {
      L.geoJSON(fault, { ...shared, coordsToLatLng, style: { color, weight, fill: false } }).addTo(this.#map);
    }
    const icon = L.divIcon({ className: "symbol epicentre", iconSize: [22, 22] });
    L.marker(coordsToLatLng(epicentre.geometry.coordinates), { ...shared, icon }).addTo(this.#map);
  }

  #addGraticule() {
    const map = this.#map, lines = L.layerGroup().addTo(map), shared = { pane: "graticule", interactive: false };
    const draw = () => {
      const view = map.getBounds(), { lat: south, lng: west } = view.getSouthWest();
      const { lat: north, lng: east } = view.getNorthEast();
      const least = ((east - west) * GRATICULE_PIXELS) / map.getSize().x;
      const power = 10 ** Math.floor(Math.log10(least));
      const step = least > 20 ? 30 : [1, 2, 5, 10].find((k) => k * power >= least) * power;
      const mark = (from, to, side, text) => {
        L.polyline([from, to], { ...shared, color: INK, weight: 1, opacity: 0.13 }).addTo(lines);
        const { x, y } = map.latLngToContainerPoint(from), size = map.getSize();
        if (Math.min(...(side === "top" ? [x, size.x - x] : [y, size.y - y])) < LABEL_PIXELS) return;
        const icon = L.divIcon({ className: `tick ${side}`, html: h("span", null, text), iconSize: [0, 0] });
        L.marker(from, { icon, interactive: false, keyboard: false }).addTo(lines);
      };
      lines.clearLayers();
      for (let lon = Math.ceil(west / step) * step; lon < east; lon += step) {
        mark([north, lon], [south, lon], "top", degrees(lon, "EW", 6));
      }
      for (let lat = Math.ceil(south / step) * step; lat < north; lat += step) {
        mark([lat, east], [lat, west], "right", degrees(lat, "NS", 6));
      }
    };
    map.on("moveend resize", draw);
    draw();
  }
}
