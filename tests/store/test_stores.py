import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cglsim
from cglsim.cli import main
from cglsim.store.format import FORMAT_VERSION
from tests.support import distance, modified, small

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def store(tmp_path):
    cglsim.simulate(small(), store=tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def kept(request, tmp_path):
    shutil.unpack_archive(FIXTURES / f"format_{request.param}.zip", tmp_path)
    return tmp_path


def test_a_store_of_each_format_opens_whole_and_can_be_continued(kept):
    stored = cglsim.open_run(kept / "run.zarr").load()
    spec = json.loads(stored.attrs["spec"])
    if stored.attrs["format_version"] == 1:  # which looked for the edge of a ring at its ends
        stored = stored.drop_vars(["edge_level", "edge_level_v"])
    xr.testing.assert_allclose(stored, cglsim.simulate(spec)[list(stored)], rtol=1e-5, atol=1e-9)
    spec["time"] |= {"end": 2 * spec["time"]["end"], "steps": 2 * spec["time"]["steps"]}
    continued = cglsim.simulate(spec, store=kept / "run.zarr")
    assert distance(continued.v.values, cglsim.simulate(spec).v.values) < 1e-12


def test_a_sweep_of_each_format_opens_whole(kept):
    point = cglsim.open_run(kept / "results" / "sweep", beta3=0.5)
    assert (
        distance(point.u.values, cglsim.simulate(json.loads(point.attrs["spec"])).u.values) < 1e-12
    )
    assert (
        xr.open_zarr(kept / "results" / "sweep" / "sweep.zarr").status.values.tolist() == ["ok"] * 2
    )


def test_a_newer_format_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = FORMAT_VERSION + 1
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(cglsim.SpecError, match="upgrade cglsim"):
        cglsim.open_run(store)


def test_a_missing_chunk_is_refused_and_is_never_zeros(store):
    (store / "u" / "c.0.0").unlink()
    assert np.isnan(xr.open_zarr(store).u).all()
    with pytest.raises(cglsim.SpecError, match="u/c.0.0 is missing"):
        cglsim.open_run(store)
    with pytest.raises(cglsim.SpecError, match="damaged"):
        cglsim.simulate(small(), store=store)
    assert np.isfinite(cglsim.simulate(small(), store=store, overwrite=True).u).all()


def test_a_cut_chunk_is_refused(store):
    chunk = store / "u" / "c.0.0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(cglsim.SpecError, match="damaged"):
        cglsim.open_run(store)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).u.load()


def test_a_changed_byte_fails_its_checksum(store, capsys):
    chunk = store / "u" / "c.0.0"
    chunk.write_bytes(b"\x01" + chunk.read_bytes()[1:])
    assert main(["export", str(store), "-o", str(store.parent / "run.mat")]) == 2
    assert "checksum" in capsys.readouterr().err
    assert not (store.parent / "run.mat").exists()


def test_a_state_of_zeros_is_stored_as_zeros(tmp_path):
    assert not cglsim.simulate(small(initial={"expression": 0}), store=tmp_path / "z.zarr").u.any()


def test_a_run_that_diverged_keeps_only_what_it_reached(tmp_path):
    spec = small(equation={"alpha3": 1}, initial={"expression": 1}, output={"every": 0.2})
    xr.testing.assert_equal(cglsim.simulate(spec, store=tmp_path / "d.zarr"), cglsim.simulate(spec))


def test_the_same_run_is_not_written_again(store):
    before = modified(store)
    cglsim.simulate(small(), store=store)
    assert modified(store) == before


@pytest.mark.parametrize(
    "other",
    [
        {"initial": {"expression": 2}},
        {"time": {"end": 0.5, "steps": 10}},
        {"time": {"end": 2, "steps": 20}},
    ],
)
def test_a_different_run_is_replaced_only_when_asked(store, other):
    before = modified(store)
    with pytest.raises(cglsim.SpecError, match="different run"):
        cglsim.simulate(small(**other), store=store)
    assert modified(store) == before
    replaced = cglsim.simulate(small(**other), store=store, overwrite=True)
    xr.testing.assert_equal(replaced, cglsim.simulate(small(**other)))


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr.partial"])
def test_a_folder_that_is_not_ours_is_never_replaced(tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "thesis.tex").write_text("mine")
    with pytest.raises(cglsim.SpecError, match="cglsim's"):
        cglsim.simulate(small(), store=tmp_path / "out.zarr", overwrite=True)
    assert (tmp_path / name / "thesis.tex").read_text() == "mine"
