"""The workflow, run by the real `snakemake`."""

import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cglsim
from cglsim.cli import main
from cglsim.workflow.plan import Plan
from tests.support import (
    BIN,
    COUPLED,
    ROOT,
    axis,
    distance,
    final,
    modified,
    small,
    snakemake,
    write,
)

PRERUN = {"initial": {"expression": "1.5*sech(x - 5)"}, "time": {"end": 1, "steps": 50}}
METHODS = small(
    equation=COUPLED,
    domain=[axis(128)],
    initial=[{"prerun": PRERUN}, {"prerun": PRERUN, "reflect": "x"}],
    time={"end": 1},
    convergence={
        "steps": {"strang": [100, 50], "rk4": [20, 400], "split8": [200]},
        "tolerances": {"split6": [1e-5, 1e-8]},
    },
    dynamics={"time": {"end": 2, "step": 0.05}, "output": {"every": 0.25}},
)
SWEEP = small(
    title="<script>alert(1)</script>",
    time={"end": 40, "step": 0.05},
    initial={"expression": 1, "noise": {"amplitude": 0.01}},
    sweep={"equation.alpha3": [-1, 1], "equation.alpha2": [-2, 1], "initial.noise.seed": [0, 1]},
)
ODD_NAME = "bälle $(touch gone); 'x' & y"


def run(folder, *words, **options):
    return snakemake(folder, *words, "--config", "studies=studies", **options)


def computed(folder):
    logs = (folder / "results" / "_logs").glob("*.log")
    return [line for log in logs for line in log.read_text().splitlines() if " Running " in line]


def test_studies_from_files_to_the_report_and_through_edits(folder):
    write(folder / "studies" / "methods.yaml", METHODS)
    write(folder / "studies" / f"{ODD_NAME}.yaml", SWEEP)
    run(folder)
    results = folder / "results"
    assert sum("pre-run" in line for line in computed(folder)) == 1
    assert not (folder / "gone").exists()

    table = pd.read_csv(results / "methods" / "convergence.csv")
    assert list(table)[:6] == ["method", "steps", "status", "error", "order", "seconds"]
    assert table.status.tolist() == ["ok", "ok", "diverged", "ok", "ok", "ok", "ok"]
    assert table.resolved.dropna().tolist() == [True, True, True, False, True, True]
    assert table.order[1] == pytest.approx(2, abs=0.02)
    plain = {key: METHODS[key] for key in ("equation", "domain", "initial")}
    coarse, fine = (
        final(plain | {"time": {"end": 1, "method": m, "steps": n}})
        for m, n in (("strang", 50), ("if4", 4000))
    )
    assert table.error[0] == pytest.approx(distance(coarse, fine), rel=1e-6)
    xr.testing.assert_equal(
        xr.open_zarr(results / "methods" / "trajectory.zarr"),
        cglsim.simulate(plain | METHODS["dynamics"]),
    )

    sweep = xr.open_zarr(results / ODD_NAME / "sweep.zarr")
    assert sweep.regime.dims == ("alpha3", "alpha2", "seed")
    assert sweep.regime.sel(seed=1).values.tolist() == [
        ["decayed", "uniform"],
        ["decayed", "diverged"],
    ]
    assert sweep.mass.sel(alpha3=-1, alpha2=1).values == pytest.approx(20, rel=1e-4)
    point = cglsim.open_run(results / ODD_NAME, alpha3=-1, alpha2=1, seed=0)
    assert np.array_equal(
        point.u, cglsim.simulate({k: v for k, v in SWEEP.items() if k != "sweep"}).u
    )
    with pytest.raises(cglsim.SpecError, match="the nearest is 1"):
        cglsim.open_run(results / ODD_NAME, alpha3=-1, alpha2=0.9, seed=0)
    assert main(["plot", str(results / ODD_NAME), "-o", str(folder / "map.png")]) == 0

    page = (results / "index.html").read_text()
    assert "<script>alert" not in page
    assert "http" not in page
    assert {"work_precision.pdf", "prerun.png", "dynamics.png", "regimes.pdf", "gallery.png"} <= {
        p.name for p in results.glob("*/figures/*")
    }
    run(folder, "--report", "report.html")
    assert "work_precision" in (folder / "report.html").read_text()

    before = modified(results)
    assert "Nothing to be done" in run(folder, cores=1)
    assert modified(results) == before

    # Without Snakemake's own records too, an edit reruns what it changed and no more.
    shutil.rmtree(folder / ".snakemake")
    shutil.rmtree(results / "_logs")
    untouched = modified(results / "methods")
    edited = SWEEP | {"sweep": SWEEP["sweep"] | {"equation.alpha2": [-2, 0.5, 1]}}
    write(folder / "studies" / f"{ODD_NAME}.yaml", edited)
    run(folder)
    assert len(computed(folder)) == 4
    assert all("alpha2 = 0.5" in line for line in computed(folder))
    assert modified(results / "methods") == untouched

    shutil.rmtree(results / "_logs")
    write(folder / "studies" / f"{ODD_NAME}.yaml", SWEEP | {"regimes": {"decayed": 1e-200}})
    run(folder)
    assert not computed(folder)
    assert len(pd.read_csv(results / ODD_NAME / "sweep.csv")) == 8


def test_a_point_that_fails_is_named_and_stops_no_other(folder):
    sweep = {"parameters.a": [1, 0, 2]}
    convergence = {"steps": {"if2": [10, 20]}}
    write(
        folder / "studies" / "s.yaml",
        small(initial={"expression": "1/a"}, sweep=sweep, convergence=convergence),
    )
    assert "s at a = 0: initial.expression: in '1/a'" in run(folder, expect=1)
    assert pd.read_csv(folder / "results/s/sweep.csv").status.tolist() == ["ok", "failed", "ok"]
    table = pd.read_csv(folder / "results/s/convergence.csv")
    assert (table.a.tolist(), table.error.notna().tolist()) == (
        [1, 1, 0, 0, 2, 2],
        [True, True, False, False, True, True],
    )
    assert (folder / "results/index.html").exists()
    assert "run_points" in run(folder, "--dry-run")


def test_continuation_shows_hysteresis_and_a_distributed_scheduler_aggregates_it(folder):
    from distributed import LocalCluster

    bistable = {"alpha1": 1, "alpha3": 2, "alpha4": -1, "forcing": 1e-3}
    sweep = {"equation.alpha2": [-1.5, -0.5, 0.5], "continuation": "equation.alpha2"}
    write(
        folder / "studies/s.yaml",
        small(
            equation=bistable,
            initial={"expression": 0},
            time={"end": 60, "step": 0.02},
            sweep=sweep,
        ),
    )
    with LocalCluster(
        host="127.0.0.1", protocol="tcp", n_workers=1, processes=False, dashboard_address=None
    ) as cluster:
        snakemake(
            folder, "--config", "studies=studies", f"dask_scheduler={cluster.scheduler_address}"
        )
        assert cluster.scheduler.n_tasks > 0
    peaks = xr.open_zarr(folder / "results/s/sweep.zarr").max_abs.sel(alpha2=-0.5)
    assert peaks.sel(direction=["up", "down"]).values == pytest.approx(
        [0.002, (1 + 0.5**0.5) ** 0.5], abs=1e-3
    )


def test_continuation_does_not_stay_on_an_unstable_state(folder):
    spec = small(
        equation={"c1": 2},
        domain=[axis(256, interval=(0, 50))],
        initial={"expression": 1},
        time={"end": 400, "step": 0.05},
        sweep={"equation.c3": [0, 1.5], "continuation": "c3"},
    )
    write(folder / "studies/s.yaml", spec)
    run(folder, "results/s/sweep.csv")
    regimes = pd.read_csv(folder / "results/s/sweep.csv").regime
    assert regimes[:2].tolist() == ["uniform", "defect_turbulence"]


def test_a_point_of_a_sweep_can_be_a_study_of_its_own(folder):
    write(folder / "studies/a.yaml", small(sweep={"equation.beta3": [0.2, 1]}))
    write(folder / "studies/b.yaml", small())
    run(folder, "results/a/sweep.csv")
    run(folder, "results/b/trajectory.zarr")
    assert np.array_equal(cglsim.open_run(folder / "results/b").u[-1], final(small())[0])


def test_a_killed_workflow_goes_on_from_its_checkpoint(folder):
    spec = small(
        domain=[axis(96), axis(96)], time={"end": 100, "steps": 20000}, output={"every": 10}
    )
    write(folder / "studies/s.yaml", spec)
    process = subprocess.Popen(
        [BIN / "snakemake", "--cores", "2", "--config", "studies=studies"],
        cwd=folder,
        env=os.environ | {"CGLSIM_CHECKPOINT_SECONDS": "0.05"},
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    while (
        not list(folder.glob("results/_runs/*.partial/checkpoint.npz")) and process.poll() is None
    ):
        time.sleep(0.01)
    time.sleep(np.random.default_rng(0).uniform(0, 0.3))
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    run(folder, "--unlock")
    run(folder)
    (log,) = folder.glob("results/_logs/run-*.log")
    assert "Resuming" in log.read_text()
    xr.testing.assert_equal(cglsim.open_run(folder / "results/s"), cglsim.simulate(spec))

    write(folder / "studies/s.yaml", spec | {"time": {"end": 110, "step": 0.005}})
    run(folder)
    assert any("Continuing" in log.read_text() for log in folder.glob("results/_logs/run-*.log"))


def test_as_a_module_with_an_input_file_that_changes(tmp_path):
    write(tmp_path / "s.yaml", small(initial={"file": "u.npy"}))
    (tmp_path / "Snakefile").write_text(
        "import cglsim\n"
        "module cgl:\n"
        "    snakefile: cglsim.snakefile()\n"
        "    config: {'studies': 's.yaml', 'results': 'out/cgl'}\n"
        "use rule * from cgl as cgl_*\n"
    )
    for value in (1.0, 0.5):
        np.save(tmp_path / "u.npy", np.full(32, value))
        snakemake(tmp_path, "cgl_all" if value == 1 else "out/cgl/s/trajectory.zarr")
        assert (cglsim.open_run(tmp_path / "out/cgl/s").u[0] == value).all()


def test_a_mistake_stops_the_workflow_before_any_job(folder):
    write(folder / "studies/good.yaml", small())
    write(folder / "studies/bad.yaml", small(equation={"betta3": 1}))
    printed = run(folder, expect=2)
    assert "bad.yaml: equation.betta3: unknown key; did you mean `beta3`?" in printed
    assert "Traceback" not in printed
    assert not (folder / "results").exists()


def plan(results, studies="config/paper", cores=8, local=True):
    workflow = SimpleNamespace(
        is_main_process=True, cores=cores, local_exec=local, remote_exec=False
    )
    return Plan({"studies": str(ROOT / studies), "results": str(results)}, workflow)


def test_files_that_the_workflow_did_not_make_are_not_replaced(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(cglsim.SpecError, match="no record of making it"):
        plan(tmp_path)


@pytest.mark.parametrize(("cores", "real"), [(8, 2), (8, 3), (2, 16), (1, 2)])
def test_cores_are_never_oversubscribed_and_timed_jobs_run_alone(
    cores, real, tmp_path, monkeypatch
):
    monkeypatch.setattr("cglsim.workflow.plan.usable_cores", lambda: real)
    planned = plan(tmp_path, "config/reduced", cores)
    for name, job in planned.jobs.items():
        wildcards = SimpleNamespace(job=name)
        claimed, used = (
            planned.claimed_threads(wildcards),
            planned.job_context(wildcards, None)["threads"],
        )
        assert used / min(real, cores) <= claimed / cores
        assert job.kind != "timed" or claimed == cores


def test_resources_follow_the_spec_and_grow_on_retry(tmp_path):
    planned = plan(tmp_path, local=False)
    jobs = sorted(planned.jobs.values(), key=lambda job: job.memory)
    least, most = (SimpleNamespace(job=job.name) for job in (jobs[0], jobs[-1]))
    assert planned.megabytes(least, 1) < planned.megabytes(most, 1) < planned.megabytes(most, 2)
    assert planned.minutes(most, 1) < planned.minutes(most, 2)
    assert planned.claimed_threads(most) == 8


def test_planning_imports_neither_numba_nor_matplotlib(tmp_path):
    script = "from tests.workflow.test_workflow import plan; import sys\n"
    script += "plan(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path], cwd=ROOT, text=True
    ).split()
    assert not {"numba", "matplotlib"}.intersection(loaded)
