"""All the evidence about one run."""

from __future__ import annotations

import json

import numpy as np

from cglsim.compute.machine import blas_on_one_thread
from cglsim.evidence.divergence import divergence
from cglsim.evidence.dynamics import Examination
from cglsim.evidence.sampling import sampling_errors
from cglsim.initial.files import reading_notes
from cglsim.simulation import capacity
from cglsim.simulation.self_check import checks_at_snapshots
from cglsim.spec.cost import estimate
from cglsim.spec.run import RunSpec
from cglsim.spec.settings import Settings
from cglsim.store.evidence import Evidence
from cglsim.store.format import RunData
from cglsim.verdict.facts import Facts

_HUGE = 2**19  # points


def evidence_for(spec: RunSpec, run: RunData, request: str, threads: int) -> str:
    """As JSON. The run's own, if it answers this request."""
    if Evidence.of(run.attrs).request == request:
        return str(run.attrs["evidence"])
    return examine(spec, run, request, threads).to_json()


def examine(
    spec: RunSpec, run: RunData, request: str, threads: int, following: float | None = None
) -> Evidence:
    """`request` comes from `Trust.request`. For a run that will go on, `following` is the
    share of its steps so far that may be spent on following its motion.
    """
    evidence, asked = Evidence(request), json.loads(request)
    if not run.variables:
        return evidence  # its pre-run diverged
    evidence.autonomous, evidence.conservative = spec.is_autonomous(), spec.is_conservative()
    evidence.reading = reading_notes(spec)
    with blas_on_one_thread(), np.errstate(all="ignore"):
        if run.attrs["status"] != "ok":
            evidence.divergence = divergence(spec, run, threads)
            return evidence
        evidence.sampling = sampling_errors(spec, run.final_state)
        if "checks" not in run.attrs:
            evidence.checks = checks_at_snapshots(spec, run, threads).to_json()
        fits = capacity.fits(estimate(spec).examining)
        possible = spec.observables.record and not spec.equation.noise and fits
        if asked["dynamics"] and possible and (asked["exponents"] or _is_worth_it(spec, run)):
            Examination(spec, run, threads, following).add_to(evidence, asked["exponents"])
    return evidence


def _is_worth_it(spec: RunSpec, run: RunData) -> bool:
    """It takes four times a run's memory, which a huge one in its transient is spared."""
    return spec.points < _HUGE or not any(w.transient for w in Facts(run, Settings()).alive)
