"""Shaking jobs, beside the last release. Each version takes its own default model."""

import subprocess
import sys
import tempfile
import venv
from functools import partial
from pathlib import Path

from benchmarks import earthquakes
from benchmarks.cases import CESIM, command, environment, median, post, table
from benchmarks.judge import Judge
from tests.service import Running, plain_request

COMMIT = "afe378b"
ROOT = Path(__file__).parents[1]


def install(folder):
    """From this repository's own history, with the versions that the release pinned."""
    if not (folder / "bin/cesim").exists():
        print(f"Installing {COMMIT} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        with tempfile.TemporaryDirectory() as source:
            tree = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=tree, cwd=source, check=True)
            pip = [folder / "bin/python", "-m", "pip", "install", "--quiet"]
            subprocess.run([*pip, "-c", "constraints.txt", "."], cwd=source, check=True)
    return folder / "bin/cesim"


class Released(Running):
    def __init__(self, program, folder):
        super().__init__(folder)
        self._program = program

    def _fork(self, *arguments):
        process = self._stack.enter_context(
            subprocess.Popen(
                [self._program, *arguments, "--port", "0", "--data-dir", self.folder],
                env=environment(),
                stdout=subprocess.PIPE,
                stderr=self._stack.enter_context(self.log.open("a")),
                text=True,
            )
        )
        self._stack.callback(process.terminate)
        return process, process.stdout


def main(service, options):
    program, data = install(options.release.resolve()), options.data
    ridgecrest = "Ridgecrest" if data else "Ridgecrest (synthetic)"
    jobs = {
        "An ordinary earthquake, five measures and MMI": earthquakes.ordinary(),
        f"{ridgecrest}, 100 draws": earthquakes.ridgecrest(data),
        f"{ridgecrest}, 1,000 draws, kept": earthquakes.ridgecrest(data, realizations=1000),
        "Five measures, 1,200 stations": earthquakes.dense_network(),
        "Five measures, 100,000 assets": earthquakes.portfolio(data, 100_000),
    }

    def row(name, ours, theirs, repeats):
        """In turns, since a shared machine's speed drifts."""
        new, old = map(median, zip(*((ours(), theirs()) for _ in range(repeats)), strict=True))
        return name, new, old, old / new

    def rows(released):
        for name, (request, files) in jobs.items():
            if options.only in name:
                judge = Judge(request, files)
                ours = partial(seconds_of, service, request, files, partial(judge.check, service))
                theirs = partial(seconds_of, released, request, files)
                yield *row(name, ours, theirs, options.repeats), judge.worst
        if options.only in (name := "`cesim run` on a tiny job, whole process"):
            ours = partial(command, CESIM, plain_request(), {}, "--no-figure")
            theirs = partial(command, program, plain_request(), {}, "--no-figure")
            ours(), theirs()  # They leave their bytecode.
            yield *row(name, ours, theirs, 3 * options.repeats), ""

    with tempfile.TemporaryDirectory() as folder, Released(program, Path(folder)) as released:
        header = ["Job", "cesim, s", f"{COMMIT}, s", "Times as fast", "Error"]
        table(header, rows(released))


def seconds_of(*arguments):
    return post(*arguments)[0]
