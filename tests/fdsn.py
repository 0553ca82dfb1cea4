"""A stand-in on loopback for an FDSN event service and two station services. All is synthetic."""

import itertools
import time
from urllib.parse import parse_qsl, urlsplit

from app.events.sources.selection import fdsn_time
from tests.stand_in import StandIn

QUERY = "/fdsnws/event/1/query"
LON, LAT, DEPTH_KM = 13.2, 42.7, 9
_written = itertools.count()  # Agencies stamp each file with the time at which they write it.


def station_xml(**percent_g):
    """ShakeMap's station XML. A station's place follows from its code, which is one letter."""
    stations = "".join(
        f'<station code="{code}" netid="SY" lat="{LAT + 0.04 * (ord(code) - 67):.3f}" '
        f'lon="{LON + 0.1:.3f}"><comp name="--.HNE"><acc value="{pga}" flag="0"/>'
        f'<vel value="{pga}" flag="0"/></comp></station>\n'
        for code, pga in percent_g.items()
    )
    return f'<stationlist created="{next(_written)}">\n{stations}</stationlist>\n'.encode()


def event_xml(mag=5.0, lon=LON):
    return (
        f'<earthquake id="synthetic" lat="{LAT}" lon="{lon}" depth="{DEPTH_KM}" mag="{mag}" '
        f'time="2021-01-07T00:58:15Z" locstring="Synthetic" created="{next(_written)}"/>\n'
    ).encode()


def quakeml_event(name, mag, lon, lat, when, depth_km=DEPTH_KM, kind="earthquake"):
    """One `event` element of QuakeML. `when` is in epoch seconds, and `mag` may be None."""
    magnitude = f"<magnitude><mag><value>{mag}</value></mag><type>Mw</type></magnitude>"
    return (
        f'<event publicID="quakeml:sy.test/event/{name}"><type>{kind}</type>'
        f"<origin><time><value>{fdsn_time(when)}Z</value></time>"
        f"<longitude><value>{lon}</value></longitude><latitude><value>{lat}</value></latitude>"
        f"<depth><value>{1000 * depth_km}</value></depth></origin>"
        f"{'' if mag is None else magnitude}"
        f"<creationInfo><creationTime>{fdsn_time(time.time())}Z</creationTime></creationInfo>"
        "</event>"
    )


def quakeml(events):
    return (
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters publicID="smi:sy/1">'
        f"{''.join(events)}</eventParameters></q:quakeml>"
    )


class FakeFdsn(StandIn):
    def __init__(self):
        super().__init__()
        self.events, self.stations = {}, {}

    @property
    def templates(self):
        return [f"{self.url}/{name}/query?eventid={{id}}&a=1,2" for name in ("quick", "reviewed")]

    @property
    def settings(self):
        urls = {"fdsn_url": self.url, "stations_urls": " ".join(self.templates)}
        return urls | {"allowed_hosts": urlsplit(self.url).netloc}

    def publish(self, event_id, mag=5.0, *, lon=LON, lat=LAT, age=0, kind="earthquake"):
        when = self.events.get(event_id, {}).get("when", time.time() - age)
        self.events[event_id] = {"mag": mag, "lon": lon, "lat": lat, "when": when, "kind": kind}

    def reply_to(self, path):
        url = urlsplit(path)
        terms = dict(parse_qsl(url.query))
        if url.path == QUERY:
            found = [
                quakeml_event(name, **event)
                for name, event in self.events.copy().items()
                if self._matches(name, event, terms)
            ]
            reply = quakeml(found).encode() if found else None
        else:
            reply = self.stations.get((url.path.split("/")[1], terms["eventid"]))
        return (200, {}, reply) if reply else (204, {}, b"")

    @staticmethod
    def _matches(name, event, terms):
        if "eventid" in terms:
            return name == terms["eventid"]
        is_large = event["mag"] is None or event["mag"] >= float(terms["minmagnitude"])
        return is_large and fdsn_time(event["when"]) >= terms["starttime"]


fake_fdsn = FakeFdsn.running
