"""The export of all that one command sends to MLflow: its jobs, and its study if it has one."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from mlflow import MlflowClient

from hbmo_tracking.export.comparison import Comparison
from hbmo_tracking.export.job import JobExport, job_parameters
from hbmo_tracking.export.study import StudyExport
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.study import StudyFolder


class CommandExport:
    """The requests of an `Exporter`. Long ones call `is_alive` now and then."""

    def __init__(
        self, client: MlflowClient, experiment_id: str, is_alive: Callable[[], None]
    ) -> None:
        self._store = client, experiment_id
        self._is_alive = is_alive
        self._comparison = partial(Comparison, client, experiment_id, is_alive=is_alive)
        self._problems: dict[str, None] = {}
        self._options: dict[str, dict[str, Any]] = {}
        self._open: dict[str, JobExport] = {}

    def expect(self, jobs: Iterable[tuple[str, bool, float | None]]) -> None:
        comparisons, ids = dict[str, Comparison](), {}
        for path, is_new, reference in jobs:
            folder = ResultFolder(Path(path))
            job = folder.read_job()
            if job.problem not in comparisons:
                comparisons[job.problem] = self._comparison(job.problem)
            comparisons[job.problem].add(job, job_parameters(job, folder.read_config()))
            self._options[path], ids[path] = {"is_new": is_new, "reference": reference}, job.id
            self._is_alive()
        self._problems |= dict.fromkeys(comparisons)
        looks = {key: look for each in comparisons.values() for key, look in each.settle().items()}
        for path, job_id in ids.items():
            self._options[path]["look"] = looks[job_id]

    def send(self, path: str, run: int | None) -> None:
        if (study := StudyFolder(Path(path))).holds_study:
            StudyExport(*self._store, study).send()
            return
        if path not in self._open:
            options = self._options.get(path, {})
            self._open[path] = JobExport(*self._store, ResultFolder(Path(path)), **options)
            options["is_new"] = False
        if run is None:
            self._open.pop(path).send_job()
        else:
            self._open[path].send_run(run)

    def finish(self) -> None:
        """Other commands may have sent namesakes meanwhile, and there may be a new best."""
        for problem in self._problems:
            self._comparison(problem).settle()
