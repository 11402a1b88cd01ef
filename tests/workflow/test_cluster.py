"""The cluster profiles. `make test-cluster` starts the Slurm that these need."""

import os
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import cglsim
from tests.support import BIN, COUPLED, axis, small, snakemake, write

pytestmark = pytest.mark.cluster

PRERUN = {"initial": {"expression": "1.5*sech(x - 5)"}, "time": {"end": 1, "steps": 50}}
STUDY = small(
    equation=COUPLED,
    initial=[{"prerun": PRERUN}, {"prerun": PRERUN, "reflect": "x"}],
    sweep={"equation.alpha5": [-0.5, 0, 0.2]},
    convergence={"steps": {"if4": [20, 40]}},
)
# This Slurm has no accounting database, and jobs that take seconds.
SLURM = ["--profile", "profiles/slurm", "--slurm-status-command", "squeue", "--slurm-no-account"]
SLURM += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
# A stand-in for PBS's qsub, which records what it is asked and hands the job to Slurm.
QSUB = """#!/bin/sh
echo "$@" >> "$(dirname "$0")/calls"
for script; do :; done
exec sbatch --parsable --mem 2000 --output /dev/null "$script"
"""


def tables(results):
    return [
        pd.read_csv(results / "s" / name).drop(columns="seconds")
        for name in ("sweep.csv", "convergence.csv")
    ]


def assert_as_local(folder, *options):
    write(folder / "s.yaml", STUDY)
    snakemake(folder, "--config", "studies=s.yaml", "results=local")
    printed = snakemake(folder, *options, "--config", "studies=s.yaml", "results=remote")
    for local, remote in zip(tables(folder / "local"), tables(folder / "remote"), strict=True):
        pd.testing.assert_frame_equal(local, remote, check_exact=True)
    assert (folder / "remote" / "index.html").exists()
    return printed


def test_slurm_gives_the_numbers_of_a_local_run(folder):
    assert "has been submitted with SLURM jobid" in assert_as_local(folder, *SLURM)
    jobs = subprocess.check_output(
        ["scontrol", "--oneliner", "show", "job"], text=True
    ).splitlines()
    assert {
        ("time_methods" in job, "OverSubscribe=NO" in job) for job in jobs if str(folder) in job
    } == {(True, True), (False, False)}


def test_the_generic_profile_does_too(folder, monkeypatch):
    (folder / "qsub").write_text(QSUB)
    (folder / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    assert_as_local(folder, "--profile", "profiles/generic", "--seconds-between-status-checks", "1")
    calls = (folder / "calls").read_text().splitlines()
    assert {("time_methods" in call, "place=excl" in call) for call in calls} == {
        (True, True),
        (False, False),
    }


def test_a_job_that_reaches_its_time_limit_is_retried_from_its_checkpoint(folder):
    spec = small(domain=[axis(96), axis(96)], time={"end": 500, "step": 0.01})
    write(folder / "s.yaml", spec)
    words = [BIN / "snakemake", *SLURM, "--config", "studies=s.yaml"]
    process = subprocess.Popen(
        words, cwd=folder, env=os.environ | {"CGLSIM_CHECKPOINT_SECONDS": "1"}
    )
    try:
        while (
            not list(folder.glob("results/_runs/*.partial/checkpoint.npz"))
            and process.poll() is None
        ):
            time.sleep(0.1)
        (job,) = subprocess.check_output(
            ["squeue", "--noheader", "--format", "%i"], text=True
        ).split()
        # Slurm's shortest limit is a minute, so hold the job until it has passed.
        subprocess.run(["scontrol", "update", f"JobId={job}", "TimeLimit=1"], check=True)
        subprocess.run(["scancel", "--signal", "STOP", job], check=True)
        assert process.wait(600) == 0
    finally:
        process.kill()
    completed = Path(os.environ["SLURM_CONF"]).with_name("completed").read_text()
    assert "JobState=TIMEOUT" in completed
    assert any("Resuming" in log.read_text() for log in folder.glob("results/_logs/run-*.log"))
    xr.testing.assert_equal(cglsim.open_run(folder / "results/s"), cglsim.simulate(spec))
