"""A job's files, another tool's environment, and the gap between their numbers."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import rasterio


@dataclass(frozen=True)
class Export:
    folder: Path

    @cached_property
    def sites(self) -> pd.DataFrame:
        texts = {"id": str, "custom_site_id": str}
        return pd.read_csv(self.folder / "sites_summary.csv", dtype=texts)

    @cached_property
    def prefixes(self) -> dict[str, str]:
        """By measure."""
        layers = json.loads((self.folder / "report.json").read_text())["layers"]
        return {layer["name"]: layer["prefix"] for layer in layers}

    def draws(self, measure: str) -> np.ndarray:
        """Shaped (realizations, sites)."""
        table = pd.read_parquet(self.folder / "sites.parquet")
        return table.pivot(index="realization", columns="site", values=measure).to_numpy(float)

    def raster(self, name: str) -> np.ndarray:
        with rasterio.open(self.folder / f"{name}.tif") as file:
            return file.read()

    def centres(self) -> np.ndarray:
        """The x and y of the rasters' cells, shaped (2, cells)."""
        with rasterio.open(self.folder / "pga_mean.tif") as file:
            return np.array(file.xy(*np.indices(file.shape).reshape(2, -1)))


@dataclass(frozen=True)
class Peer:
    environment: Path
    work: Path

    def create(self, install: Callable[["Peer"], None]) -> None:
        try:
            venv.create(self.environment, with_pip=True)
            install(self)
        except BaseException:
            shutil.rmtree(self.environment)
            raise

    def pip(self, *arguments: str) -> None:
        python = self.environment / "bin" / "python"
        subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)

    def version(self, package: str) -> str:
        return self.python(f"import importlib.metadata as m; print(m.version({package!r}))").strip()

    def python(self, code: str, *arguments: object) -> str:
        return self.run("python", "-c", code, *arguments)

    def run(self, program: str, *arguments: object) -> str:
        # HOME keeps databases in the scratch folder; CI stops OpenQuake's online version check.
        own = {"HOME": str(self.work), "CI": "true", "OQ_DISTRIBUTE": "no"}
        path = f"{self.environment / 'bin'}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            [self.environment / "bin" / program, *map(str, arguments)],
            cwd=self.work,
            env={"PATH": path, **own},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"{program} failed:\n{done.stdout}{done.stderr}")
        return done.stdout


@dataclass(frozen=True)
class Gap:
    what: str
    count: int
    worst: float
    allowed: float

    @classmethod
    def of(
        cls, what: str, found: object, expected: object, allowed: float, floor: float = 1e-30
    ) -> "Gap":
        """Return the largest gap relative to what is expected, or to `floor` if that is more."""
        found, expected = np.asarray(found, float), np.asarray(expected, float)
        assert found.shape == expected.shape, (what, found.shape, expected.shape)
        gaps = np.abs(found - expected) / np.maximum(np.abs(expected), floor)
        return cls(what, found.size, float(gaps.max()), allowed)


def report(
    checks: Mapping[str, tuple[ModuleType, Callable[[Peer], Iterable[Gap]]]], environments: Path
) -> None:
    """Run each check with its tool, installing that if need be, and print the gaps as a table."""
    failed = False
    print("| Tool | Compared | Values | Largest gap | Allowed |\n|---|---|---|---|---|")
    for name, (module, check) in checks.items():
        with tempfile.TemporaryDirectory() as work:
            peer = Peer(environments.resolve() / name, Path(work))
            if not peer.environment.exists():
                peer.create(module.install)
            tool = f"{module.PACKAGE} {peer.version(module.PACKAGE)}"
            for gap in check(peer):
                row = [tool, gap.what, f"{gap.count:,}", f"{gap.worst:.2g}", f"{gap.allowed:.2g}"]
                print(f"| {' | '.join(row)} |", flush=True)
                failed |= not gap.worst <= gap.allowed
    if failed:
        sys.exit("A gap is larger than allowed.")
