"""`cglsim run` and `run_study`, which start the real workflow."""

import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import cglsim
from cglsim.store.files import take_lock
from tests.support import BIN, command, small, write


@pytest.mark.slow
def test_a_study_runs_from_any_folder_and_comes_back_to_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("u.npy", np.ones(32))
    sweep = {"equation.alpha2": np.array([1.0, 4.0])}
    spec = small(
        initial={"file": "u.npy"},
        time={"end": 20, "step": 0.05},
        sweep=sweep,
        figures={"observables": "mass"},
    )
    table = cglsim.run_study(spec, name="map", results="2024_01")
    assert table.mass.sel(alpha2=[1, 4]).values == pytest.approx([20, 80], rel=1e-3)
    assert sorted(os.listdir()) == ["2024_01", "u.npy"]
    page = Path("2024_01/index.html").read_text()
    assert "alpha2·u" in page
    assert str(table.reason.values[0]) in page


@pytest.mark.parametrize(
    "options", [{"name": "_runs"}, {"name": "../a"}, {"threads": 0}, {"results": "{a}"}]
)
def test_bad_arguments_are_refused(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cglsim.SpecError, match=next(iter(options))):
        cglsim.run_study(small(), **options)
    assert not os.listdir()


@pytest.mark.slow
def test_studies_share_a_page_and_a_new_look_computes_nothing(tmp_path, capsys):
    results, compared = tmp_path / "out", small(convergence={"steps": {"strang": [20, 40]}})
    table = cglsim.run_study(path := write(tmp_path / "a.yaml", compared), results=results)
    assert table.order.values[1] == pytest.approx(2, abs=0.05)
    assert (
        cglsim.plot(table, "convergence").lines[0].get_ydata().tolist()
        == table.error.values.tolist()
    )
    run = cglsim.run_study(small(), name="b", results=results)
    xr.testing.assert_equal(run, cglsim.simulate(small()))
    assert (results / "index.html").read_text().count("<section") == 2

    write(path, compared | {"figures": {"width": 3.4, "colormap": "magma"}})
    xr.testing.assert_equal(cglsim.run_study(path, results=results), table)
    assert Image.open(results / "a/figures/convergence.png").width == 680
    assert "figures.colormap had no effect" in capsys.readouterr().out
    assert (cglsim.run_study(path, results=results, afresh=True).seconds != table.seconds).all()

    with take_lock(results / "_runs/locks/a", "", results):
        assert command("run", path, "-o", results) == 2
    mine = write(results / "a/figures/mine.pdf", "mine")
    assert command("run", path, "-o", results, "--afresh") == 2
    assert mine.exists()


@pytest.mark.slow
def test_failed_points_are_a_warning_and_a_failed_job_an_error(tmp_path):
    spec = small(initial={"expression": "1/a"}, sweep={"parameters.a": [1, 0]})
    with pytest.warns(UserWarning, match="at a = 0"):
        assert cglsim.run_study(spec, results=tmp_path).status.values.tolist() == ["ok", "failed"]
    with pytest.raises(RuntimeError, match="too large for `precision: single`"):
        cglsim.run_study(small(initial={"expression": 1e300}, precision="single"), results=tmp_path)


@pytest.mark.slow
def test_a_terminal_shows_one_bar_then_the_findings_and_the_page(tmp_path):
    write(tmp_path / "s.yaml", small(sweep={"equation.alpha3": [1, 2]}))
    reader, terminal = pty.openpty()
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([BIN / "cglsim", "run", "s.yaml"], cwd=tmp_path, **options) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # which is how a terminal ends
            while True:
                shown += os.read(reader, 2**16)
        lines = process.stdout.read().decode().splitlines()
    assert b"left" in shown
    assert (process.returncode, lines[1], lines[-1]) == (
        0,
        "s: The 2 points came out as diverged (2).",
        "Open results/index.html",
    )
