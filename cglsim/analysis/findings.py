"""What results show, in a few lines for the terminal and the page."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cglsim.jobs.records import Record

if TYPE_CHECKING:
    import pandas as pd

_MOST_CAUSES = 2


def trajectory_findings(attrs: Mapping[str, Any], is_dynamics: bool = False) -> Record:
    """A study's `dynamics` is there to show how the state develops, so it need not settle."""
    subject, advice = "the dynamics: " * is_dynamics, attrs["advice"].splitlines()
    if attrs["status"] != "ok":
        outcome = attrs["reason"]
    elif is_dynamics and "transient" in attrs["doubts"].split():
        outcome, advice = (
            "still developing at its end",
            [a for a in advice if not a.startswith("transient:")],
        )
    else:
        outcome = f"{attrs['regime'].replace('_', ' ')}: {attrs['reason']}"
    notes = [attrs["initial_note"]] if "initial_note" in attrs else []
    return Record(
        findings=[subject + outcome, *notes], warnings=[subject + line for line in advice]
    )


def sweep_findings(table: pd.DataFrame, swept: list[str], shape: list[int]) -> Record:
    def some(rows: pd.DataFrame) -> str:
        where = ", ".join(f"{name} = {_short(rows[name].iloc[0])}" for name in swept)
        return f"at {where}" if len(rows) == 1 else f"at {len(rows)} points, such as {where}"

    counts = table.regime.mask(table.status == "failed", "failed").value_counts()
    listed = ", ".join(f"{n} {str(name).replace('_', ' ')}" for name, n in counts.items())
    doubtful = int(table.doubts.ne("").sum())
    points = f"{len(table)} points"
    points += f" computed of {' × '.join(map(str, shape))}" * (len(table) < math.prod(shape))
    record = Record(findings=[f"{points}: {listed}" + f"; {doubtful} doubtful" * bool(doubtful)])
    for status in ("diverged", "failed"):
        lost = table[table.status == status]
        causes = lost.message.where(lost.message != "", lost.reason)
        # Causes that differ only in their numbers are one.
        kinds = (
            [rows for _, rows in lost.groupby(causes.str.replace(r"[-−+\d.e]*\d", "", regex=True))]
            if len(lost)
            else []
        )
        for rows in sorted(kinds, key=len, reverse=True)[:_MOST_CAUSES]:
            record.warnings.append(f"{status} {some(rows)}: {causes[rows.index[0]]}")
    advice = table.advice.str.split("\n").explode()
    advice = advice[advice != ""]
    for name, lines in advice.groupby(advice.str.split(":").str[0].to_numpy(), sort=False):
        text = lines.iloc[0].partition(":")[2]
        record.warnings.append(f"{name} {some(table.loc[lines.index.unique()])}:{text}")
    return record


def convergence_findings(table: pd.DataFrame) -> Record:
    parts = [f"{len(table)} runs of {', '.join(table.method.unique())}"]
    orders = table.dropna(subset="order").groupby("method", sort=False).order.last()
    if len(orders):
        parts.append("orders " + ", ".join(f"{name} {order:.1f}" for name, order in orders.items()))
    if table.error.notna().any():
        parts.append(f"errors down to {table.error.min():.1e}")
    if "agrees" in table and (compared := table.agrees.count()):
        parts.append(f"{table.agrees.sum()} of {compared} published rows agree")
    record = Record(findings=["; ".join(parts)])
    if len(lost := table[table.status == "diverged"]):
        most = lost.groupby("method", sort=False).steps.max()
        listed = ", ".join(f"{name} with up to {steps} steps" for name, steps in most.items())
        cause = (
            "too long a step" if table.reference_error.notna().all() else "the equation or the step"
        )
        record.findings.append(f"{len(lost)} diverged, from {cause}: {listed}")
    if table.reference_error.isna().any():
        record.warnings.append(
            "reference: it or its check diverged, failed or is 0; errors are missing or unchecked"
        )
    for note, rows in table[table.order_note != ""].groupby("order_note", sort=False):
        lowest = rows.groupby("method", sort=False).order.min()
        listed = ", ".join(f"{name} shows {order:.1f}" for name, order in lowest.items())
        record.warnings.append(f"order: {listed}: {note}")
    return record


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
