"""Sets a job's losses and damage beside those of OpenQuake and Oasis, on the same realizations.

    python -m checks.losses [--only openquake oasis] [--environments .venv-peers]

The earthquake and the assets are synthetic, and the curves invented. Each tool runs both the export
as it is, and the files that the job was sent.
"""

import argparse
import io
import json
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from cesim_core import make_map
from checks.exports import oasis, openquake
from checks.exports.peers import Gap, Peer, report
from tests import curves

ASSETS, DRAWS = 300, 200
TYPES = ("structural", "contents")
# A curve with no spread: OpenQuake draws from a PM curve even when told to ignore the scatter.
STONE = curves.function("stone", "MMI", [4, 6, 9], [0.001, 0.05, 0.7], [0, 0, 0])
MAPPING = curves.MAPPING + b"brick,brick,1\nframe,frame,1\nstone,stone,1\n"
STONE_FRAGILITY = b"""<fragilityFunction id="stone" format="discrete"><imls imt="MMI">4 6 9</imls>
<poes ls="slight">0.05 0.4 1</poes><poes ls="collapse">0 0.02 0.6</poes></fragilityFunction>"""
Z_ALLOWED = 4.5  # Of 600 standard normal gaps, the largest passes this once in 250 runs.


def sent_files() -> dict[str, bytes]:
    """Return the job's files. One asset lies just off the map, 1 km from another on its edge."""
    stones = [f"s{k},{-117.9 + k / 50:.2f},35.5,stone,2,5000,700" for k in range(ASSETS // 10)]
    edge = ["edge,-117.25,36.245,brick,1,9000,100", "off,-117.25,36.254,brick,1,9000,100"]
    ends = (b"</vulnerabilityModel>", b"</fragilityModel>")
    models = {
        f"{name}.xml": curves.vulnerability(name, share=share).replace(
            ends[0], STONE.encode() + ends[0]
        )
        for name, share in zip(TYPES, (1, 0.5), strict=True)
    }
    return models | {
        "assets.csv": curves.exposure(ASSETS - len(stones) - 1, *stones, *edge),
        "fragility.xml": curves.FRAGILITY.replace(ends[1], STONE_FRAGILITY + ends[1]),
        "mapping.csv": MAPPING,
    }


def run_job(folder: Path, export: str, scatter: bool, sites: bytes | None = None) -> None:
    files = sent_files()
    make_map(
        request=curves.JOB | {"realizations": DRAWS, "exports": [export]},
        losses={"scatter": scatter},
        sites=sites or files["assets.csv"],
        vulnerability=[files[f"{name}.xml"] for name in TYPES],
        fragility=files["fragility.xml"],
        taxonomy_mapping=files["mapping.csv"],
    ).write(folder, figures=False)


def event_losses(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "losses.csv")
    return table.pivot(index="realization", columns="loss_type", values="loss")[list(TYPES)]


def beside_openquake(peer: Peer) -> Iterator[Gap]:
    def results(folder: Path, job: str, *patterns: str) -> list[pd.DataFrame]:
        shutil.rmtree(folder / "results", ignore_errors=True)
        peer.run("oq", "run", folder / job, "--exports", "csv")
        paths = (min((folder / "results").glob(f"{pattern}*.csv")) for pattern in patterns)
        return [pd.read_csv(path, comment="#") for path in paths]

    def losses(folder: Path, job: str) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """Return our table of assets, and the engine's losses by asset and by event."""
        by_asset, by_event = results(folder, job, "avg_losses-", "risk_by_event")
        ours = pd.read_csv(folder / "sites_losses.csv", index_col="id").dropna(subset="mean")
        assert set(by_asset.asset_id) == set(ours.index) and "off" not in ours.index
        by_event = by_event.pivot(index="event_id", columns="loss_type", values="loss")
        return ours, by_asset.set_index("asset_id").loc[ours.index, list(TYPES)], by_event[[*TYPES]]

    run_job(folder := peer.work / "means", "openquake", scatter=False)
    _write_own_jobs(folder)
    for whose, prefix in (("the export", ""), ("the files sent", "own_")):
        ours, by_asset, by_event = losses(folder, f"{prefix}job.ini")
        means = ours[[f"{name}_mean" for name in TYPES]]
        yield Gap.of(f"Each asset's mean loss, from {whose}", by_asset, means, 1e-4)
        yield Gap.of(f"Each realization's loss, from {whose}", by_event, event_losses(folder), 1e-4)
        job = f"{prefix}structural_damage_job.ini"
        yield from _damage(folder, whose, *results(folder, job, "avg_damages", "risk_by_event"))

    run_job(folder := peer.work / "scatter", "openquake", scatter=True)
    _write_own_jobs(folder, scatter=True)
    ours, by_asset, by_event = losses(folder, "own_job.ini")
    errors = ours[[f"{name}_mean_error" for name in TYPES]].to_numpy()
    gaps = by_asset.to_numpy() - ours[[f"{name}_mean" for name in TYPES]].to_numpy()
    z = gaps[errors > 0] / errors[errors > 0] / np.sqrt(2)  # Each mean has that error.
    yield Gap("With scatter: each asset's mean, in its errors", z.size, abs(z).max(), Z_ALLOWED)
    # Both have the same shaking, so what is left of an event's loss is the scatter alone.
    means = event_losses(peer.work / "means")
    own, theirs = event_losses(folder) - means, by_event - means
    z = (own - theirs).mean() / (own - theirs).sem()
    yield Gap("With scatter: the total's mean, in errors of the scatter", 2, abs(z).max(), 3)
    yield Gap.of("With scatter: its SD in the total", theirs.std(), own.std(), 3 / DRAWS**0.5)


def _write_own_jobs(folder: Path, scatter: bool = False) -> None:
    """Write calculations that take only the shaking and its settings from the export."""
    files, settings = sent_files(), (folder / "job.ini").read_text().partition("exposure_file")[0]
    for name, data in files.items():
        (folder / name).write_bytes(data)
    types = "".join(f'<costType name="{name}" type="aggregated" unit="USD"/>' for name in TYPES)
    exposure = openquake.EXPOSURE.format(cost_types=types)
    (folder / "own_exposure.xml").write_text(openquake.NRML.format(exposure))
    settings += "exposure_file = own_exposure.xml\ntaxonomy_mapping_csv = mapping.csv\n"
    models = "".join(f"{name}_vulnerability_file = {name}.xml\n" for name in TYPES)
    models += f"minimum_asset_loss = 0\nignore_covs = {not scatter}\n"
    (folder / "own_job.ini").write_text(settings + models)
    damage = settings.replace("_risk", "_damage") + "structural_fragility_file = fragility.xml\n"
    (folder / "own_structural_damage_job.ini").write_text(damage)


def _damage(
    folder: Path, whose: str, by_asset: pd.DataFrame, by_event: pd.DataFrame
) -> Iterator[Gap]:
    ours = pd.read_csv(folder / "sites_damage.csv").dropna(subset="mean")
    ours = ours.pivot(index="id", columns="damage_state", values="mean")
    theirs = by_asset.set_index("asset_id").loc[ours.index, "structural-" + ours.columns]
    # The engine takes a probability below 1e-7 as 0, so tiny amounts have no relative precision.
    yield Gap.of(f"Each asset's mean damage, from {whose}", theirs, ours, 1e-4, floor=0.01)
    ours = pd.read_csv(folder / "damage_realizations.csv")
    ours = ours.pivot(index="realization", columns="damage_state", values="buildings")
    theirs = by_event.set_index("event_id").sort_index()[["slight", "collapse"]]
    yield Gap.of(
        f"Each realization's damage, from {whose}", theirs, ours[["slight", "collapse"]], 1e-4
    )


def beside_oasis(peer: Peer) -> Iterator[Gap]:
    # Every account numbers its locations from 1, and the first ten come again for another peril.
    assets = pd.read_csv(io.BytesIO(sent_files()["assets.csv"]))
    names = {"lon": "Longitude", "lat": "Latitude", "taxonomy": "FlexiLocTaxonomy"}
    names |= {"structural": "BuildingTIV", "contents": "ContentsTIV"}
    own = assets[list(names)].rename(columns=names)
    own = own.assign(PortNumber=1, AccNumber=own.index // 50, LocNumber=own.index % 50 + 1)
    own = own.assign(CountryCode="US", LocCurrency="USD", LocPerilsCovered="QEQ")
    own = pd.concat([own, own[:10].assign(LocPerilsCovered="WTC")])
    own.to_csv(peer.work / "own.csv", index=False)
    run_job(folder := peer.work / "job", "oasis", False, (peer.work / "own.csv").read_bytes())
    expected = event_losses(folder).sum(axis=1)
    with zipfile.ZipFile(folder / "oasis.zip") as archive:
        archive.extractall(peer.work)
    yield Gap.of("Each event's loss, from the export", oasis.run_model(peer), expected, 0.01)

    # A deductible of 0 and a share of a half, so that the insured loss is known too.
    accounts = own[["PortNumber", "AccNumber"]].drop_duplicates()
    terms = {"PolNumber": 1, "PolPerilsCovered": "QEQ", "AccCurrency": "USD"}
    accounts.assign(**terms, LayerParticipation=0.5).to_csv(peer.work / "accounts.csv", index=False)
    settings = json.loads((peer.work / "analysis_settings.json").read_text())
    settings |= {"il_output": True, "il_summaries": settings["gul_summaries"]}
    (peer.work / "analysis_settings.json").write_text(json.dumps(settings))
    found = oasis.run_model(peer, "-x", "own.csv", "-y", "accounts.csv")
    yield Gap.of("Each event's loss, from the exposure sent", found, expected, 0.01)
    yield Gap.of("Its insured half", oasis.event_means(peer, "il"), expected / 2, 0.01)


def main() -> None:
    checks = {"openquake": (openquake, beside_openquake), "oasis": (oasis, beside_oasis)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    parser.add_argument("--environments", type=Path, default=Path(".venv-peers"))
    arguments = parser.parse_args()
    report({name: checks[name] for name in arguments.only}, arguments.environments)


if __name__ == "__main__":
    main()
