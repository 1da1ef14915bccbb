"""This package repeats the experiments of Goto and Ohzeki's paper, and adds others on questions that it leaves open.

The paper is "Micro-mobility dispatch optimization via quantum annealing incorporating historical data" (arXiv
2601.20887). Each experiment is a module with a function ``run(setup)``, which saves its charts and returns a `Section`
of the report. `redo_paper` runs them all. `setup` holds what they share, and `anneal_measures` and `controls` serve
the two studies of solvers, `solver_study` and `fleet_sizes`.
"""

import json
from importlib.metadata import version
from pathlib import Path

from mmdp_gym.files import PathLike, check_writable, write_text
from mmdp_lab.paper import b1_sweep, convergence, fleet_sizes, layouts, residual, solver_study, table, vacant_vehicles
from mmdp_lab.paper.setup import FULL, QUICK, Setup
from mmdp_lab.running.study import open_study

FORMAT_VERSION = 1
_EXPERIMENTS = {
    "table": table.run,
    "b1": b1_sweep.run,
    "vacant": vacant_vehicles.run,
    "residual": residual.run,
    "settling": convergence.run,
    "stations": layouts.run,
    "sizes": fleet_sizes.run,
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
    """Run the paper's experiments, and write a report with their tables and charts.

    The folder gets ``README.md``, the charts as PNG files, and the numbers as ``results.json``. An interrupted run
    resumes from the episodes and the QPU's answers that it has stored in the folder.

    Parameters
    ----------
    out : str or path, default "paper-results"
        The folder for the report.
    quick : bool, default False
        Whether to use fewer episodes, problems and reads.
    solver : str, default "pimc"
        The annealer of the solver study: ``"pimc"``, ``"neal"``, ``"sqa"``, ``"chip"`` or ``"qpu"``. All but ``"qpu"``
        are simulated.
    reads : int, optional
        The number of reads in each anneal of the solver study, at least 1. The default is 20, or 4 with ``quick``.
    qpu_budget_s : float, default 60
        The most QPU time that the solver ``"qpu"`` may use, in seconds.
    chip : str, optional
        ``"pegasus"`` or ``"zephyr"`` for the solvers ``"chip"`` and ``"qpu"``. The latter also takes a QPU's name.
    jobs : int, default 1
        The number of worker processes, as in `compare`.
    cluster : str, optional
        The address of a Dask scheduler on which to run the work, as in `compare`.
    overwrite : bool, default False
        Whether to write into a folder that holds a finished report or other files.
    progress : bool, default False
        Whether to show progress bars on standard error.

    Returns
    -------
    pathlib.Path
        The path of ``README.md``.

    Raises
    ------
    InputError
        If the folder is taken or cannot be written, or the solver cannot run with these options.
    BudgetSpent
        If the solver study may need more QPU time than ``qpu_budget_s``. This is checked before any experiment runs.
    """
    folder = Path(out)
    unfinished = (folder / "episodes").is_dir() and not (folder / "README.md").exists()
    check_writable(folder, overwrite or unfinished, folder=True)
    effort = QUICK if quick else FULL
    with open_study(jobs, cluster, folder / "episodes", progress) as study:
        setup = Setup(study, folder, effort, solver, effort.reads if reads is None else reads, qpu_budget_s, chip)
        solver_study.check(setup)
        sections = {name: run(setup) for name, run in _EXPERIMENTS.items()}
    about = {"format_version": FORMAT_VERSION, "release": version("mmdp-gym"), "quick": quick}
    results = about | {name: section.data for name, section in sections.items()}
    write_text(folder / "results.json", json.dumps(results), overwrite=True)
    command = "mmdp paper --quick" if quick else "mmdp paper"
    heading = (
        f"# The paper's experiments\n\nWritten by `{command}`. The paper is Goto and Ohzeki, "
        '"Micro-mobility dispatch optimization via quantum annealing incorporating historical data". '
        "It publishes no map: ours was fitted to its waits, so agreement in wait is not an independent confirmation."
    )
    paragraphs = [heading, *(paragraph for section in sections.values() for paragraph in section.text)]
    write_text(folder / "README.md", "\n\n".join(paragraphs) + "\n", overwrite=True)
    return folder / "README.md"
