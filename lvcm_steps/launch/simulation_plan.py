"""The plan of a simulation study."""

import math
from dataclasses import asdict
from pathlib import Path

from lvcm_steps.launch.plan import Plan, Wildcards, chunk_files, chunk_range, job
from lvcm_steps.study.simulation import SimulationSettings
from lvcm_steps.study.study import Study

_SUBJECTS_PER_CHUNK = 40_000
_MOST_REPLICATES_PER_CHUNK = 250


class SimulationPlan(Plan):
    tables = ("simulation", "simulation_curves", "warnings")
    steps = ("check_simulation", "simulate", "summarize", "report_simulation")

    def __init__(self, study: Study, folder: Path, simulation: SimulationSettings) -> None:
        super().__init__(study, folder)
        self._simulation = simulation
        self._cells = {cell.folder: cell for cell in simulation.cells()}

    def replicate_chunks(self, wildcards: Wildcards) -> list[str]:
        """Chunks keep their size when `replicates` grows, so the finished ones are kept."""
        total, files = self._simulation.replicates, []
        for folder, name in self.names.items():
            chunks = self.study.models[name].chunks
            for cell in self._cells.values():
                size = min(math.ceil(_SUBJECTS_PER_CHUNK / cell.subjects), _MOST_REPLICATES_PER_CHUNK)
                size = size if chunks == "auto" else math.ceil(total / chunks)
                files += [f"models/{folder}/{cell.folder}/{file}" for file in chunk_files(total, size)]
        return files

    def mem_mb(self, wildcards: Wildcards, attempt: int) -> int:
        """A replicate has no input file, so its subjects stand for its size."""
        return (1_000 + self._cells[wildcards["cell"]].subjects // 10) * 2 ** (attempt - 1)

    def runtime(self, wildcards: Wildcards, attempt: int) -> int:
        replicates = int(wildcards["stop"]) - int(wildcards["start"])
        return (10 + replicates * self._cells[wildcards["cell"]].subjects // 1_000) * 2 ** (attempt - 1)

    def check_job(self, wildcards: Wildcards) -> str:
        return job(study=self.study.resolved())

    def simulate_job(self, wildcards: Wildcards) -> str:
        return job(
            cell=asdict(self._cells[wildcards["cell"]]),
            design=self._simulation.generating_keys(),
            model=self.model(wildcards).model_dump(mode="json"),
            seed=self.study.seed,
            **chunk_range(wildcards),
        )
