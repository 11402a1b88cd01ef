"""A working folder as the first release left it: studies, results, cache and an interrupted run."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import cglsim
from tests.support import distance, snakemake


@pytest.fixture
def work(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "fixtures" / "format_1_work.zip", tmp_path)
    return tmp_path


def test_its_results_open_whole(work):
    for study in ("plain", "trapped"):
        assert cglsim.open_run(work / "results" / study).load().u.notnull().all()
    for study in ("waves", "constants", "dealiased", "defects"):
        for beta3 in xr.open_zarr(work / "results" / study / "sweep.zarr").beta3.values:
            assert cglsim.open_run(work / "results" / study, beta3=beta3).u.notnull().all()


def test_its_interrupted_run_is_resumed(work, caplog):
    caplog.set_level("INFO", "cglsim")
    resumed = cglsim.simulate(work / "interrupted.yaml", store=work / "interrupted.zarr")
    assert "Resuming from the checkpoint" in caplog.text
    fresh = cglsim.simulate(json.loads(resumed.attrs["spec"]))
    assert distance(resumed.u.values, fresh.u.values) < 1e-12
    assert distance(resumed.mass.values, fresh.mass.values) < 1e-12


def test_its_cache_is_reused(work):
    def seconds():
        return cglsim.open_run(work / "results/waves", beta3=0.3).attrs["seconds"]

    before = seconds()
    (work / "studies/waves.yaml").write_text(
        "extends: _base.yaml\nsweep: {equation.beta3: [0.3, 1]}"
    )
    snakemake(work, "--config", "studies=studies/waves.yaml")
    assert xr.open_zarr(work / "results/waves/sweep.zarr").beta3.values.tolist() == [0.3, 1]
    assert seconds() == before
