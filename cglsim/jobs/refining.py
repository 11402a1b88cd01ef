"""A job in one round of a refined sweep: it runs its share of the points that are wanted next."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from cglsim.jobs.batching import Job, with_preruns
from cglsim.jobs.receipts import Judged, Receipt
from cglsim.jobs.worker import Worker
from cglsim.spec.errors import SpecError
from cglsim.store.run_cache import Reader, RunCache
from cglsim.study.refinement import Index
from cglsim.study.study import Point, Study
from cglsim.study.sweep import MOST_POINTS
from cglsim.verdict.judging import Verdict, judge

_POINTS_AT_ONCE = 1024


def refine(order: dict[str, Any], worker: Worker, report: Callable[[float], None]) -> Receipt:
    study, (part, parts, last) = order["study"], order["share"]
    assert isinstance(study, Study) and study.sweep is not None
    sweep, planner, receipt = study.sweep, study.sweep.refinement(), Receipt()
    known = {each.at: each for path in order["earlier"] for each in Receipt.read(path).judged}

    def tell(places: Iterable[Index]) -> None:
        for place in places:
            verdicts = tuple(known[index].verdict for index in sweep.with_seeds(place))
            agreed: Hashable = verdicts if all(verdicts) else None
            planner.tell(place, agreed)

    def run(points: list[Point], done: float, weight: float) -> None:
        tasks = with_preruns(t for point in points for t in (point.run, point.half_step) if t)
        runs = Job("points", tasks, [], 1, tolerant=True).order(order["afresh"])
        receipt.failures |= worker.compute(runs, lambda share: report(done + weight * share))
        receipt.judged += (new := _judged(study, points, worker.cache))
        known.update((each.at, each) for each in new)

    if not known:  # the first grid was run by ordinary jobs
        known = {each.at: each for each in _judged(study, study.points, worker.cache)}
        receipt.judged += known.values() if part == 0 else ()
    tell({sweep.without_seeds(index) for index in known})
    # Only the last job goes on by itself: any other would repeat its neighbours' points.
    while places := planner.ask()[part::parts]:
        indices = [index for place in places for index in sweep.with_seeds(place)]
        if len(known) + parts * len(indices) > MOST_POINTS:
            problem = f"the verdicts differ so often that it needs over {MOST_POINTS} points"
            raise SpecError(f"{problem}; lower it", "sweep.refine", study.path)
        for start in range(0, len(indices), _POINTS_AT_ONCE):
            points = list(map(study.point_at, indices[start : start + _POINTS_AT_ONCE]))
            run(points, start / len(indices), len(points) / len(indices))
        if not last:
            break
        tell(places)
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
