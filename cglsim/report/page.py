"""The HTML page. It needs nothing but the results folder."""

from __future__ import annotations

import importlib.metadata
import json
from pathlib import Path

import jinja2

from cglsim.store.files import write_text


def write_page(figure_folders: list[Path], path: Path) -> None:
    sections = [json.loads((folder / "section.json").read_text()) for folder in figure_folders]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cglsim.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("index.html").render(
        sections=sections,
        version=importlib.metadata.version("cglsim"),
        machines=sorted({cpu for section in sections for cpu in section["machines"]}),
    )
    write_text(path, page)
