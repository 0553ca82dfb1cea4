import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"


def test_its_commands_run_and_give_what_it_says(tmp_path):
    text = PAGE.read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert all((tmp_path / name).exists() for name in re.findall(r"(?:quake|loss)/[\w.]+\w", text))
    line = r"Mean loss ([\d,]+) of a value of 105,000,000. 90% range: ([\d,]+) to ([\d,]+)"
    stated, printed = (
        [float(number.replace(",", "")) for number in re.search(line, own).groups()]
        for own in (text, done.stdout)
    )
    # Any change to the sampler gives other draws, and 100 of them leave this much to chance.
    assert printed == pytest.approx(stated, rel=0.5)
    draws = pd.read_parquet(tmp_path / "quake/sites.parquet")
    above = draws.pivot(index="realization", columns="site", values="PGA") > 0.2
    assert above[0].corr(above[1]) > 0.2
