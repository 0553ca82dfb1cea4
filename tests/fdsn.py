"""A stand-in on loopback for an FDSN event service and two station services. All is synthetic."""

import itertools
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

from tests.service import local_server

QUERY = "/fdsnws/event/1/query"
LON, LAT, DEPTH_KM = 13.2, 42.7, 9
_written = itertools.count()  # Agencies stamp each file with the time at which they write it.


def iso(epoch_seconds):
    return datetime.fromtimestamp(epoch_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")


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


class FakeFdsn:
    """`faults` maps a piece of a path to the reply that it gets, or to a function that gives it."""

    def __init__(self):
        self.url, self.events, self.stations, self.faults, self.requests = "", {}, {}, {}, []

    @property
    def templates(self):
        return [f"{self.url}/{name}/query?eventid={{id}}&a=1,2" for name in ("quick", "reviewed")]

    @property
    def settings(self):
        urls = {"fdsn_url": self.url, "stations_urls": " ".join(self.templates)}
        return urls | {"allowed_hosts": urlsplit(self.url).netloc}

    def publish(self, event_id, mag=5.0, *, lon=LON, lat=LAT, age=0, kind="earthquake"):
        when = self.events.get(event_id, {}).get("time", time.time() - age)
        self.events[event_id] = {"mag": mag, "lon": lon, "lat": lat, "time": when, "kind": kind}

    def count(self, piece):
        return sum(piece in path for _, path in self.requests)

    def answer(self, path, headers, body):
        self.requests.append((time.monotonic(), path))
        for piece, fault in list(self.faults.items()):
            if piece in path:
                return fault() if callable(fault) else fault
        url = urlsplit(path)
        terms = dict(parse_qsl(url.query))
        if url.path == QUERY:
            events = self.events.copy().items()
            reply = self._quakeml([pair for pair in events if self._matches(*pair, terms)])
        else:
            reply = self.stations.get((url.path.split("/")[1], terms["eventid"]))
        return (200, {}, reply) if reply else (204, {}, b"")

    @staticmethod
    def _matches(name, event, terms):
        if "eventid" in terms:
            return name == terms["eventid"]
        is_large = event["mag"] is None or event["mag"] >= float(terms["minmagnitude"])
        return is_large and iso(event["time"]) >= terms["starttime"]

    @staticmethod
    def _quakeml(events):
        def element(name, event):
            magnitude = f"<magnitude><mag><value>{event['mag']}</value></mag><type>Mw</type>"
            return (
                f'<event publicID="quakeml:sy.test/event/{name}"><type>{event["kind"]}</type>'
                f"<origin><time><value>{iso(event['time'])}Z</value></time>"
                f"<longitude><value>{event['lon']}</value></longitude>"
                f"<latitude><value>{event['lat']}</value></latitude>"
                f"<depth><value>{1000 * DEPTH_KM}</value></depth></origin>"
                f"{'' if event['mag'] is None else magnitude + '</magnitude>'}"
                f"<creationInfo><creationTime>{iso(time.time())}Z</creationTime></creationInfo>"
                "</event>"
            )

        if not events:
            return b""
        return (
            '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
            'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters publicID="smi:sy/1">'
            f"{''.join(itertools.starmap(element, events))}</eventParameters></q:quakeml>"
        ).encode()


@contextmanager
def fake_fdsn():
    fake = FakeFdsn()
    with local_server(fake.answer) as fake.url:
        yield fake
