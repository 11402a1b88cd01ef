"""`cglsim check`."""

from __future__ import annotations

from argparse import Namespace

from cglsim.jobs.batching import Batcher
from cglsim.simulation.capacity import size_text, usable_memory
from cglsim.study.study import load_study
from cglsim.workflow.preflight import preflight, warnings_for


def main(arguments: Namespace) -> None:
    for path in arguments.files:
        study = load_study(path)
        preflight(study)
        jobs = Batcher().add(study)
        tasks = [task for job in jobs for task in job.tasks]
        costs = [task.cost for task in tasks]
        guessed = any(task.spec.time.tolerance for task in tasks)
        memory = max(cost.memory for cost in costs)
        print(f"{path}: valid")
        print(f"  runs:   {len(tasks)}, in {len(jobs)} job{'s' * (len(jobs) > 1)}")
        print(
            f"  steps:  {sum(cost.steps for cost in costs)}"
            + " (variable steps are guessed)" * guessed
        )
        print(f"  time:   roughly {sum(cost.core_seconds for cost in costs):.2g} s of one core")
        print(f"  memory: {size_text(memory)} for the largest run")
        print(f"  disk:   {size_text(sum(cost.disk for cost in costs))}")
        if memory > usable_memory():
            print(
                f"Warning: this machine has {size_text(usable_memory())} of memory, "
                "and would refuse that run"
            )
        for warning in warnings_for(study):
            print(f"Warning: {warning}")
