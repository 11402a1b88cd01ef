"""Prints the lowest version of each dependency in pyproject.toml, as constraints for pip."""

import re
import tomllib
from pathlib import Path


def lowest_versions() -> list[str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    return [
        re.sub(r"(?:\[.*\])?>=([^,]+).*", r"==\1", requirement)
        for requirement in project["dependencies"]
    ]


if __name__ == "__main__":
    print(*lowest_versions(), sep="\n")
