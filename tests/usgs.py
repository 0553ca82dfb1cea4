"""A stand-in for USGS on loopback, with small synthetic ShakeMaps."""

import io
import json
import threading
import time
import zipfile
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

from tests.stand_in import StandIn

FEEDS = "/earthquakes/feed/v1.0"
SIGMA, VS30, DEPTH_KM = 0.5, 300, 8


def shakemap_files(pga=10, lon=-117.5, lat=35.5):
    """A map of 5 × 5 nodes, with a median of `pga` %g everywhere, and two stations."""
    steps = (-0.2, -0.1, 0, 0.1, 0.2)
    origin = {"lon": lon, "lat": lat, "depth": DEPTH_KM, "mag": 6, "locstring": "Synthetic"}

    def grid(**columns):
        units = {"LON": "dd", "LAT": "dd"} | {name: unit for name, (unit, _) in columns.items()}
        fields = "".join(
            f'<grid_field index="{k}" name="{name}" units="{unit}"/>'
            for k, (name, unit) in enumerate(units.items(), 1)
        )
        values = " ".join(str(value) for _, value in columns.values())
        rows = "".join(f"{lon + x:.4f} {lat - y:.4f} {values}\n" for y in steps for x in steps)
        return (
            f'<shakemap_grid event_id="synthetic" shakemap_version="{pga}">'
            f'<event magnitude="6" depth="{DEPTH_KM}" lon="{lon}" lat="{lat}"/>'
            f'<grid_specification lon_min="{lon - 0.2:.4f}" lon_max="{lon + 0.2:.4f}" nlon="5" '
            f'lat_min="{lat - 0.2:.4f}" lat_max="{lat + 0.2:.4f}" nlat="5"/>'
            f"{fields}<grid_data>\n{rows}</grid_data></shakemap_grid>"
        ).encode()

    amplitude = {"name": "pga", "value": pga, "units": "%g", "flag": "0", "ln_sigma": 0}
    stations = [
        {
            "type": "Feature",
            "id": f"SY.{k}",
            "geometry": {"type": "Point", "coordinates": [lon + step, lat + step]},
            "properties": {
                "station_type": "seismic",
                "channels": [{"name": "HNE", "amplitudes": [amplitude]}],
            },
        }
        for k, step in enumerate((-0.05, 0.13))
    ]
    collection = {"type": "FeatureCollection", "features": []}
    return {
        "stationlist.json": json.dumps(collection | {"features": stations}).encode(),
        "rupture.json": json.dumps(collection | {"metadata": origin | {"mech": "RS"}}).encode(),
        "grid.xml": grid(PGA=("%g", pga), SVEL=("m/s", VS30)),
        "uncertainty.xml": grid(STDPGA=("ln(g)", SIGMA)),
    }


def zipped(name, data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, data)
    return buffer.getvalue()


class FakeUsgs(StandIn):
    def __init__(self):
        super().__init__()
        self.details, self.listed, self.files = {}, set(), {}
        self.lock, self._clock = threading.RLock(), 0

    @property
    def settings(self):
        return {"usgs_url": self.url, "allowed_hosts": urlsplit(self.url).netloc}

    def publish(self, event_id, files=None, *, mag=6.0, lon=-117.5, lat=35.5, age=0, **product):
        """Adds a version of a ShakeMap, and gives its id. Only a recent event is in the feed."""
        with self.lock:
            self._clock += 1
            folder, contents = f"/product/{event_id}/{self._clock}", {}
            for name, data in (shakemap_files() if files is None else files).items():
                self.files[f"{folder}/{name}"] = data
                url = f"{self.url}{folder}/{name}"
                contents[f"download/{name}"] = {"url": url, "length": len(data)}
            source = product.get("source", "sy")
            product = {
                "id": f"urn:usgs-product:{source}:shakemap:{event_id}:{self._clock}",
                "source": source,
                "code": "1",
                "status": "UPDATE",
                "preferredWeight": 100,
                "updateTime": self._clock,
                "contents": contents or [],
            } | product
            properties = {"ids": f",{event_id},", "products": {"shakemap": []}}
            detail = self.details.setdefault(event_id, {"id": event_id, "properties": properties})
            detail["geometry"] = {"type": "Point", "coordinates": [lon, lat, DEPTH_KM]}
            detail["properties"]["products"]["shakemap"].append(product)
            detail["properties"] |= {
                "mag": mag,
                "place": "Synthetic",
                "time": 1000 * (time.time() - age),
                "updated": self._clock,
                "types": ",origin,shakemap,",
            }
            self.listed |= set() if age else {event_id}
            return product["id"]

    def touch(self, event_id):
        """Changes the event but not its ShakeMap, as a felt report does."""
        with self.lock:
            self._clock += 1
            self.details[event_id]["properties"]["updated"] = self._clock

    def rename(self, old, new, *others):
        """`new` becomes the preferred id of the event, which takes in the `others` too."""
        with self.lock:
            self._clock += 1
            ids, detail = [old, new, *others], self.details[old]
            detail["id"] = new
            detail["properties"] |= {"ids": f",{','.join(ids)},", "updated": self._clock}
            self.details |= dict.fromkeys(ids, detail)
            self.listed = self.listed - set(ids) | {new}

    def delete(self, event_id):
        with self.lock:
            self.faults[f"detail/{event_id}."] = (409, {}, b"")
            self.listed.discard(event_id)

    def reply_to(self, path):
        with self.lock:
            if path in self.files:
                return 200, {}, self.files[path]
            if path.startswith(f"{FEEDS}/summary/"):
                found = self._collection(self.listed)
            elif path.startswith("/fdsnws/event/1/query?"):
                found = self._search(dict(parse_qsl(urlsplit(path).query)))
            else:
                name = path.removeprefix(f"{FEEDS}/detail/").removesuffix(".geojson")
                found = self.details.get(name)
            return (200, {}, json.dumps(found).encode()) if found else (404, {}, b"")

    def _search(self, terms):
        start, end = (
            1000 * datetime.fromisoformat(f"{terms[key]}Z").timestamp()
            for key in ("starttime", "endtime")
        )
        details = self.details.values()
        return self._collection({d["id"] for d in details if start < d["properties"]["time"] < end})

    def _collection(self, ids):
        features = [{"id": "unreadable"}]
        for name in sorted(ids):
            properties = self.details[name]["properties"].copy()
            del properties["products"]
            properties["detail"] = f"{self.url}{FEEDS}/detail/{name}.geojson"
            features.append(self.details[name] | {"properties": properties})
        return {"type": "FeatureCollection", "features": features}


fake_usgs = FakeUsgs.running
