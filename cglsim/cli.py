"""The `cglsim` command."""

from __future__ import annotations

import argparse
import importlib
import importlib.metadata
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from cglsim.spec.errors import SpecError
from cglsim.spec.figures import QUANTITIES

_BAD_INPUT, _SYSTEM_ERROR, _INTERRUPTED = 2, 1, 130


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(words)
    log, handler = logging.getLogger("cglsim"), _ToStandardError()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    again = " Repeat the command to go on from the last checkpoint." * (arguments.command == "run")
    try:
        importlib.import_module(f"cglsim.commands.{arguments.command}").main(arguments)
    except SpecError as error:
        log.error("Error: %s", error)
        return _BAD_INPUT
    except (OSError, MemoryError) as error:
        log.error("Error: %s.%s", str(error) or "out of memory", again)
        return _SYSTEM_ERROR
    except KeyboardInterrupt:
        log.error("Interrupted.%s", again)
        return _INTERRUPTED
    finally:
        log.removeHandler(handler)
    return 0


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def _positive(text: str) -> float:
    if not 0 < (number := float(text)) < float("inf"):
        raise argparse.ArgumentTypeError("must be above 0")
    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cglsim",
        description="Complex Ginzburg–Landau equations. Studies run with `snakemake --cores 8`.",
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("cglsim"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    run = command("run", "Run one file. The same command resumes it.")
    run.add_argument("file", type=Path)
    run.add_argument("-o", "--output", type=Path, help="the store (default: NAME.zarr)")
    run.add_argument("--threads", type=int, help="at most this many (default: all cores)")
    run.add_argument("--overwrite", action="store_true", help="replace a different run's store")

    check = command("check", "Validate study files, and say what they need.")
    check.add_argument("files", type=Path, nargs="+", metavar="file")

    init = command("init", "Make a working folder in which `snakemake --cores 8` runs.")
    init.add_argument("folder", type=Path)

    plot = command("plot", "Draw a store, or make a movie of a 1D or 2D run.")
    plot.add_argument("-o", "--output", type=Path, help=".png (default), .pdf, .svg, .gif or .mp4")
    plot.add_argument("--quantity", choices=QUANTITIES, help="what to draw (default: modulus)")
    plot.add_argument("--level", type=_positive, help="of the isosurfaces in 3D")
    plot.add_argument("--observables", action="store_true", help="draw these, not the states")
    plot.add_argument("--fps", type=_positive, default=20, help="frames per second (default: 20)")

    export = command("export", "Write a run in another format.")
    formats = ".nc, .mat, .pvd (ParaView, all snapshots) or .vtr (ParaView, the last)"
    export.add_argument("-o", "--output", type=Path, required=True, help=formats)

    for each in (plot, export):
        each.add_argument("store", type=Path)
        each.add_argument("--overwrite", action="store_true", help="replace an existing file")

    command("schema", "Print the JSON schema of study files.")
    return parser
