"""`cglsim run`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from cglsim.jobs.progress import progress_display
from cglsim.jobs.single import SingleRun
from cglsim.verdict.doubts import DOUBTS


def main(arguments: Namespace) -> None:
    single = SingleRun(arguments.file, None, arguments.threads)
    store = arguments.output or Path(f"{arguments.file.stem}.zarr")
    end = single.run.spec.time.end
    with progress_display(arguments.file.stem, end, sys.stderr.isatty()) as single.run.progress:
        attrs = single.to_store(store, arguments.overwrite).attrs
    if attrs["status"] == "ok":
        print(f"{store}: ok, {attrs['steps']} steps in {attrs['seconds']:.3g} s; {attrs['regime']}")
    else:
        print(f"{store}: diverged at t = {attrs['diverged_at']:.6g}; earlier snapshots are kept")
    for doubt in attrs["doubts"].split():
        print(f"Doubt: {DOUBTS[doubt]}")
