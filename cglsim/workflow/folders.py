"""Where things are in the results folder."""

from __future__ import annotations

from pathlib import Path

from cglsim.spec.errors import SpecError
from cglsim.study.study import Study

PRODUCTS = ("trajectory.zarr", "convergence.csv", "sweep.zarr", "sweep.csv", "figures")


class Folders:
    def __init__(self, root: Path) -> None:
        self.root = root

    def receipt(self, kind: str, job: str) -> str:
        """What a job leaves for Snakemake. The runs are not outputs: it would delete those."""
        return f"{self.root}/_runs/receipts/{kind}-{job}.json"

    def stamp(self, owner: str, digest: str) -> str:
        """Exists only for the current content of a study, or for the current set of studies."""
        return f"{self.root}/_runs/stamps/{owner}/{digest}"

    def product(self, study: str, name: str) -> str:
        return f"{self.root}/{study}/{name}"

    def log(self, name: str) -> str:
        return f"{self.root}/_logs/{name}.log"

    @property
    def page(self) -> str:
        return f"{self.root}/index.html"

    @property
    def reproduction(self) -> str:
        return f"{self.root}/reproduction.csv"

    def tables(self, study: Study) -> list[str]:
        wanted = (study.trajectory, study.has_convergence, *[study.has_sweep_table] * 2)
        return [
            self.product(study.name, name) for name, w in zip(PRODUCTS, wanted, strict=False) if w
        ]

    def require_ours(self, studies: list[str]) -> None:
        """Snakemake deletes what stands where an output goes, so it must be the workflow's."""
        owned = [(self.product(study, name), study) for study in studies for name in PRODUCTS]
        for path, owner in [*owned, (self.page, "_page"), (self.reproduction, "_page")]:
            if Path(path).exists() and not Path(self.stamp(owner, "")).exists():
                raise SpecError(
                    f"{path} would be replaced, and the workflow has no record of making it; "
                    "move it, or choose another folder with `--config results=DIR`"
                )
