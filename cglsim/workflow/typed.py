"""Names in the config, as they were typed. Snakemake reads `2024_01` and `1.10` as numbers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML


def as_typed(config: Mapping[str, Any], workflow: Any) -> dict[str, Any]:
    names = {"results": (str,), "studies": (str, list, tuple)}
    misread = [key for key, kinds in names.items() if not isinstance(config.get(key) or "", kinds)]
    misread += [key for key in names if config.get(key) == 0]
    if not misread:
        return dict(config)
    typed: dict[str, Any] = {}
    if workflow.modifier.is_main_snakefile():
        # The files of --configfile stand first in Snakemake's list, but count last.
        for path in (*workflow.configfiles, *workflow.config_settings.configfiles):
            typed |= YAML(typ="base").load(Path(path)) or {}
        typed |= dict(entry.split("=", 1) for entry in workflow.config_settings.config_args or ())
    return {**config, **{key: str(typed.get(key, config[key])) for key in misread}}
