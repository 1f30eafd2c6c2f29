"""Run the trials that a study still lacks, and write its results."""

from contextlib import closing
from functools import partial
from pathlib import Path

from starfold.errors import InputError, require
from starfold.sim.study import plots, results, trial, workers
from starfold.sim.study.journal import NAME, Journal
from starfold.sim.study.plan import Plan
from starfold.support.outputs import check_folder
from starfold.support.progress import announce, progress
from starfold.support.seals import LIST, write_folder

_TABLE = "results.csv"


def run(
    plan: Plan, folder: Path, *, jobs: int | None = None, dask: str | None = None, overwrite: bool = False
) -> list[results.Row]:
    """Finish the study in ``folder``, and write its table and plots. ``jobs`` defaults to all the cores.

    Each trial is saved as it ends. If the study is interrupted, the table shows the trials done so far.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"a study needs at least 1 job, not {jobs}")
    for package in ("joblib", "threadpoolctl"):
        require(package, "study")
    # A study that is older than the list of seals is known by its journal.
    is_unlisted = (folder / NAME).exists() and not (folder / LIST).exists()
    check_folder(folder, [_TABLE, *plots.NAMES], overwrite=overwrite or is_unlisted)
    journal, designs = Journal(folder, plan.conditions), plan.designs
    # Scene by scene, so that a worker renders each once and a partial table is fair to every design.
    wanted = [(design, scene) for scene in range(plan.scenes) for design in designs]
    missing = [key for key in wanted if key not in journal.done]
    if saved := len(wanted) - len(missing):
        announce(f"{saved:,} of the {len(wanted):,} trials are already done")
    for decoder in {design.decoder for design, _ in missing}:
        trial.prepare(plan.conditions, decoder)
    tasks = (partial(trial.run, plan.conditions, *key) for key in missing)
    running = workers.on_cores(tasks, jobs) if dask is None else workers.on_dask(tasks, dask)
    try:
        with closing(running), progress("study", len(missing), "trial") as bar:
            for finished in running:
                journal.add(*finished)
                bar.update()
    finally:
        if rows := results.summarise(plan, journal.done):
            write_folder(folder, {_TABLE: results.as_csv(rows), **dict.fromkeys(plots.NAMES)})
    write_folder(folder, plots.draw(rows))
    return rows
