import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

PAGE = Path(__file__).parents[2] / "docs/districts.md"


def test_its_commands_run_and_give_what_it_says(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | path, check=True)
    zones = pd.read_csv(tmp_path / "zinc/zones.csv")
    assert list(zones["name"]) == ["West", "Northeast", "Southeast"]
    assert (zones["share_on_map"] == 1).all() and zones["mean"].between(100, 900).all()
    with rasterio.open(tmp_path / "zinc/se.tif") as file:
        assert zones["se"].max() < np.median(file.read()) / 2
