"""A working folder as the first release left it: studies, results, cache and an interrupted run."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import cglsim
from cglsim.store.format import FORMAT_VERSION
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


@pytest.mark.slow
def test_what_has_been_corrected_is_computed_again_and_the_rest_gets_its_verdict(work):
    points = [("waves", 0.3), ("constants", 0), ("dealiased", 0.3), ("defects", 2)]

    def runs():
        swept = {name: cglsim.open_run(work / "results" / name, beta3=v) for name, v in points}
        return swept | {
            name: cglsim.open_run(work / "results" / name) for name in ("plain", "trapped")
        }

    snakemake(work)
    versions = {name: run.attrs["format_version"] for name, run in runs().items()}
    assert {name for name, version in versions.items() if version > 1} - {"constants"} == {
        "dealiased",
        "defects",
        "trapped",
    }
    errors = {name: run.attrs["step_error"] for name, run in runs().items()}
    # Whether so short a run proves its chaos, and so what its error means, depends on round-off.
    assert errors.pop("defects") > 0
    assert all(0 < error < 1e-3 for error in errors.values())
    assert runs()["plain"].attrs["growth_rate"] < 0
    assert runs()["defects"].phase_slips.sum() > 40


def test_a_store_that_has_been_corrected_is_kept_beside_the_new_one(work):
    for name in ("plain", "trapped"):
        store = shutil.copytree(work / "results" / name / "trajectory.zarr", work / f"{name}.zarr")
        run = cglsim.simulate(work / "studies" / f"{name}.yaml", store=store)
        assert run.attrs["format_version"] == {"plain": 1, "trapped": FORMAT_VERSION}[name]
        assert run.attrs["step_error"] < 1e-3
    assert cglsim.open_run(work / "trapped.superseded.zarr").attrs["format_version"] == 1
    assert not (work / "plain.superseded.zarr").exists()
