"""`cglsim plot`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from cglsim.commands.output import drafted, require_suffix, store_at
from cglsim.report.movie import MOVIE_SUFFIXES, write_movie
from cglsim.report.run_figures import observable_drawings, state_drawing
from cglsim.report.style import Drawing, styled
from cglsim.spec.errors import SpecError
from cglsim.spec.figures import Figures
from cglsim.store.opening import read_attrs, read_store, verified_reading


def main(arguments: Namespace) -> None:
    store = store_at(arguments.store)
    path = arguments.output or Path(f"{arguments.store.resolve().stem}.png")
    is_movie = require_suffix(path, (".png", ".pdf", ".svg", *MOVIE_SUFFIXES)) in MOVIE_SUFFIXES
    settings = Figures.read({"quantity": arguments.quantity, "level": arguments.level})
    with drafted(path, arguments.overwrite) as draft, verified_reading(store), styled():
        if is_movie:
            write_movie(read_store(store), settings, draft, arguments.fps)
        else:
            _drawing(store, settings, arguments.observables).figure.savefig(draft)


def _drawing(store: Path, settings: Figures, observables: bool) -> Drawing:
    if "study" in read_attrs(store):
        from cglsim.report.regime_map import regime_drawing
        from cglsim.report.sweep_layout import SweepLayout

        return regime_drawing(SweepLayout(store))
    run = read_store(store)
    if not observables:
        return state_drawing(run, settings)
    for drawing in observable_drawings(run, settings):
        return drawing
    raise SpecError("this run has too few samples of its observables to draw", file=store)
