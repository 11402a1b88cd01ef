"""What a sweep costs beyond its integration."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter, time

import pandas as pd

from benchmarks.cases import cubic, solve
from cglsim.simulation.capacity import usable_cores

BIN = Path(sys.executable).parent
# A child's peak starts from its parent's size, so the parent must be small.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@contextlib.contextmanager
def _project(side, points, end):
    problem = cubic(points, length=200) | {
        "initial": {"expression": 1, "noise": {"amplitude": 0.01}}
    }
    solve(problem, end=0.05, steps=1)  # compile first
    sweep = {f"equation.beta{k}": {"from": 0, "to": 3, "count": side} for k in (1, 3)}
    study = problem | {"time": {"end": end, "step": 0.05}, "observables": {}, "sweep": sweep}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([BIN / "cglsim", "init", folder], check=True, capture_output=True)
        Path(folder, "s.json").write_text(json.dumps(study))
        yield Path(folder)


def _snakemake(folder, *words):
    """Its time, and the peak memory of its largest process, in MB."""
    started = perf_counter()
    command = [BIN / "snakemake", *words, "--cores", "8", "--config", "studies=s.json"]
    kilobytes = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command], cwd=folder)
    return perf_counter() - started, round(int(kilobytes) / 1e3)


def overhead():
    with _project(32, 512, 500) as folder:
        started, table = time(), folder / "results/s/sweep.csv"
        whole, _ = _snakemake(folder)
        ideal = float(pd.read_csv(table).seconds.sum() / usable_cores())
        ends = {"`sweep.zarr` and `sweep.csv`": table.stat().st_mtime - started, "the page": whole}
    for end, seconds in ends.items():
        yield {
            "Up to": end,
            "Seconds": seconds,
            "Integration over cores (s)": ideal,
            "Ratio": seconds / ideal,
        }


def ten_thousand_points():
    with _project(100, 512, 1) as folder:
        planning, _ = _snakemake(folder, "--dry-run")
        seconds, megabytes = _snakemake(folder)
        files = sum(path.is_file() for path in folder.glob("results/**/*"))
    yield {
        "Planning (s)": planning,
        "Whole workflow (s)": seconds,
        "Largest process (MB)": megabytes,
        "Files": files,
    }
