import argparse
from functools import partial
from pathlib import Path

from checks import exports
from checks.exports import cf, mapio, netcdf, oasis, openquake, pelicun
from checks.exports.peers import Export, report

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
    export = Export(arguments.folder.resolve())
    checks = {name: (TOOLS[name], partial(TOOLS[name].check, export)) for name in arguments.only}
    report(checks, arguments.environments)


main()
