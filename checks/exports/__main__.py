import argparse
import sys
import tempfile
from pathlib import Path

from checks import exports
from checks.exports import cf, mapio, netcdf, oasis, openquake, pelicun
from checks.exports.peers import Export, Peer

TOOLS = {
    "openquake": openquake,
    "oasis": oasis,
    "pelicun": pelicun,
    "xarray": netcdf,
    "cf": cf,
    "mapio": mapio,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=exports.__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--environments", type=Path, default=Path(".venv-peers"))
    arguments = parser.parse_args()
    export, failed = Export(arguments.folder.resolve()), False
    print("| Tool | Compared | Values | Largest gap | Allowed |\n|---|---|---|---|---|")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as work:
            peer = Peer(arguments.environments.resolve() / name, Path(work))
            if not peer.environment.exists():
                peer.create(TOOLS[name].install)
            tool = f"{TOOLS[name].PACKAGE} {peer.version(TOOLS[name].PACKAGE)}"
            for gap in TOOLS[name].check(export, peer):
                row = [tool, gap.what, f"{gap.count:,}", f"{gap.worst:.1e}", f"{gap.allowed:g}"]
                print(f"| {' | '.join(row)} |", flush=True)
                failed |= not gap.worst <= gap.allowed
    if failed:
        sys.exit("A gap is larger than allowed.")


main()
