"""`cglsim export`."""

from __future__ import annotations

from argparse import Namespace

from cglsim.commands.output import drafted, require_suffix, store_at
from cglsim.store.export import EXPORTERS, companion_folder
from cglsim.store.opening import read_store, verified_reading


def main(arguments: Namespace) -> None:
    path, store = arguments.output, store_at(arguments.store)
    suffix, run = require_suffix(path, EXPORTERS), read_store(store)
    companions = [companion_folder(path)] * (suffix == ".pvd")
    with drafted(path, arguments.overwrite, companions) as draft, verified_reading(store):
        EXPORTERS[suffix](run, draft)
