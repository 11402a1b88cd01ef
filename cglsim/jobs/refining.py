"""A job in one round of a refined sweep: it runs its share of the points that are wanted next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cglsim.jobs.batching import Job, with_preruns
from cglsim.jobs.receipts import Judged, Receipt, verdicts_in
from cglsim.jobs.worker import Worker
from cglsim.spec.errors import SpecError
from cglsim.store.run_cache import Reader, RunCache
from cglsim.study.study import Point, Study
from cglsim.study.sweep import MOST_POINTS
from cglsim.verdict.judging import Verdict, judge

_POINTS_AT_ONCE = 1024


def refine(order: dict[str, Any], worker: Worker, report: Callable[[float], None]) -> Receipt:
    study, (part, parts, finished) = order["study"], order["share"]
    assert isinstance(study, Study) and study.sweep is not None
    sweep, receipt = study.sweep, Receipt()
    known = verdicts_in(map(Receipt.read, order["earlier"]))

    def run(points: list[Point], done: float, weight: float) -> None:
        tasks = with_preruns(t for point in points for t in (point.run, point.half_step) if t)
        runs = Job("points", tasks, [], 1, tolerant=True).order(order["afresh"])
        receipt.failures |= worker.compute(runs, lambda share: report(done + weight * share))
        receipt.judged += (new := _judged(study, points, worker.cache))
        known.update((each.at, each.verdict) for each in new)

    if not known:  # the first grid was run by ordinary jobs
        receipt.judged = _judged(study, study.points, worker.cache)
        known, receipt.judged = verdicts_in([receipt]), receipt.judged * (part == 0)
    planner = sweep.refinement(known)
    # Only a job that is alone goes on by itself: any other would repeat its neighbours' points.
    while (places := planner.ask()[part::parts]) and not 0 < finished < planner.halving:
        indices = [index for place in places for index in sweep.with_seeds(place)]
        if len(known) + parts * len(indices) > MOST_POINTS:
            problem = f"the verdicts differ so often that it needs over {MOST_POINTS} points"
            raise SpecError(f"{problem}; lower it", "sweep.refine", study.path)
        for start in range(0, len(indices), _POINTS_AT_ONCE):
            points = list(map(study.point_at, indices[start : start + _POINTS_AT_ONCE]))
            run(points, start / len(indices), len(points) / len(indices))
        if not finished:
            break
        sweep.tell(planner, places, known)
    return receipt


def _judged(study: Study, points: list[Point], cache: RunCache) -> list[Judged]:
    found, request = [], study.settings.trust.request()
    with Reader() as reader:
        for point in points:
            assert point.run is not None
            name = ""
            if address := cache.address(point.run.name, request):
                name = _kind(judge(reader.read(address), study.settings))
            runs = [task.name for task in (point.run, point.half_step) if task]
            found.append(Judged(point.index, name, runs))
    return found


def _kind(verdict: Verdict) -> str:
    """What must agree between neighbours."""
    if verdict.regime == "undecided":
        return verdict.regime
    periodic, unstable = verdict.motion == "periodic", "unstable" in verdict.doubts
    return verdict.regime + ", periodic" * periodic + ", unstable" * unstable
