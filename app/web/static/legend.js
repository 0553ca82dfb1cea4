// The colour bar and the key. The scale is the service's, the one that coloured the tiles.
import { h } from "./dom.js";
import { number } from "./format.js";

export function shareOf({ min, max, logarithmic }, value) {
  return logarithmic ? Math.log(value / min) / Math.log(max / min) : (value - min) / (max - min);
}

export function colorOf(scale, value) {
  const index = Math.floor(shareOf(scale, value) * scale.colors.length);
  return scale.colors[Math.max(0, Math.min(scale.colors.length - 1, index))];
}

export function colorBar({ name, scale }) {
  const { units, colors, ticks } = scale, chance = units === "probability";
  const label = (tick) => (chance ? `${Math.round(100 * tick)}%` : number(tick, 9));
  // The points at the ends say that values beyond them take the ends' colours.
  const end = (side, background) => !chance && h(`i.${side}`, { style: { background } });
  return [
    h("h2", { id: "layer-title" }, name, units && !chance && h("span", null, ` (${units})`)),
    h("div.ramp", { role: "img", "aria-label": `Colours from ${label(scale.min)} to ${label(scale.max)}` },
      end("below", colors[0]),
      h("div", { style: { background: `linear-gradient(to right, ${colors})` } },
        ticks.map((tick) => h("span", { style: { left: `${100 * shareOf(scale, tick)}%` } }, label(tick)))),
      end("above", colors.at(-1))),
  ];
}

/** `onToggle(symbol, on)` shows or hides a symbol, and says whether it is shown. */
export function symbolKey(stations, rupture, { assets, zones }, onToggle) {
  const any = (test) => stations.features.some(({ properties, geometry }) => geometry && test(properties));
  const item = (symbol, label) => h("li", null, h(`i.symbol.${symbol}`), label);
  const toggle = (symbol, label) => h("li", null, h("label", null,
    h("input", { type: "checkbox", checked: onToggle(symbol), onchange: ({ target }) => onToggle(symbol, target.checked) }),
    h(`i.symbol.${symbol}`), label));
  return h("ul.key", { "aria-label": "Key" },
    any(() => true) && toggle("station", "Stations"),
    assets && toggle("asset", "Assets"),
    zones && toggle("zone", "Zone averages"),
    any(({ outlier }) => outlier) && item("outlier", "Outlier"),
    any(({ used }) => !used) && item("dropped", "Dropped"),
    rupture && item("epicentre", "Epicentre"),
    rupture?.features.length > 1 && item("rupture", "Rupture"));
}
