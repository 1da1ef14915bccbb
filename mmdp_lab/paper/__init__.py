"""The experiments of Goto and Ohzeki, "Micro-mobility dispatch optimization via quantum annealing
incorporating historical data" (arXiv 2601.20887), and others that it leaves open."""

import json
from importlib.metadata import version
from pathlib import Path

from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_lab.paper import b1_sweep, layouts, residual, settling, sizes, solver_study, table, vacant_vehicles
from mmdp_lab.paper.setup import FULL, QUICK, Setup
from mmdp_lab.running.study import open_study

FORMAT_VERSION = 1
_EXPERIMENTS = {
    "table": table.run,
    "b1": b1_sweep.run,
    "vacant": vacant_vehicles.run,
    "residual": residual.run,
    "settling": settling.run,
    "stations": layouts.run,
    "sizes": sizes.run,
    "annealing": solver_study.run,  # last, so that nothing can fail after QPU time is spent
}


def redo_paper(
    out: PathLike = "paper-results",
    *,
    quick: bool = False,
    solver: str = "pimc",
    reads: int | None = None,
    qpu_budget_s: float = 60.0,
    chip: str | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write ``README.md`` with tables and figures, and ``results.json``. Returns the first.

    An interrupted run resumes from the episodes and the QPU's answers in ``out``.

    Parameters
    ----------
    solver, reads, qpu_budget_s
        The annealer of the solver study, its reads a problem, and the most QPU time that it may take.
    chip
        For ``qpu`` and ``chip``: ``"pegasus"``, ``"zephyr"``, or a QPU's name.
    """
    folder = Path(out)
    unfinished = (folder / "episodes").is_dir() and not (folder / "README.md").exists()
    check_writable(folder, overwrite or unfinished, folder=True)
    extent = QUICK if quick else FULL
    with open_study(jobs, cluster, folder / "episodes", progress) as study:
        setup = Setup(study, folder, extent, solver, extent.reads if reads is None else reads, qpu_budget_s, chip)
        solver_study.check(setup)
        sections = {name: run(setup) for name, run in _EXPERIMENTS.items()}
    about = {"format_version": FORMAT_VERSION, "release": version("mmdp-gym"), "quick": quick}
    write_text(
        folder / "results.json", json.dumps(about | {name: s.data for name, s in sections.items()}), overwrite=True
    )
    heading = (
        "# The paper's experiments\n\nWritten by `mmdp paper" + " --quick" * quick + "`. The paper is Goto and Ohzeki, "
        '"Micro-mobility dispatch optimization via quantum annealing '
        'incorporating historical data". It publishes no map: '
        "ours was fitted to its waits, so agreement in wait is not an independent confirmation."
    )
    write_text(
        folder / "README.md",
        "\n\n".join([heading, *(part for s in sections.values() for part in s.text)]) + "\n",
        overwrite=True,
    )
    return folder / "README.md"
