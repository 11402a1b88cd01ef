import pytest

import cglsim
from cglsim.report.regime_map import regime_drawing
from cglsim.report.sweep_layout import SweepLayout
from tests.support import small, snakemake, write


def test_the_benjamin_feir_line_is_exact_among_scattered_points(folder):
    ranges = {f"equation.{name}": {"from": -2, "to": 2} for name in "bc"}
    sweep = {"sobol": {"count": 16, "ranges": ranges}}
    write(folder / "studies/s.yaml", small(equation={"b": 0}, sweep=sweep))
    snakemake(folder, "results/s/sweep.csv", "--config", "studies=studies")
    layout = SweepLayout(folder / "results/s/sweep.zarr")
    b, c = regime_drawing(layout).figure.axes[0].collections[-1].get_paths()[0].vertices.T
    assert b * c == pytest.approx(-1, abs=1e-4)
    as_shown = {name: float(f"{layout.table[name][3]:.6g}") for name in "bc"}
    assert cglsim.open_run(folder / "results/s", **as_shown).attrs["run"] == layout.table.run[3]
