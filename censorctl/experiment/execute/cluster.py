"""Runs on a Dask cluster. Plans carry their data and users' code, so no disk is shared."""

from collections.abc import Generator, Iterable, Iterator
from typing import Any

from censorctl.experiment.errors import RunError
from censorctl.experiment.execute.workers import Done, Task, work
from censorctl.experiment.plan.fingerprint import OUTSIDE_A_RUN
from censorctl.experiment.store.provenance import this_machine
from censorctl.support.cluster import Cluster, ClusterError


class ExperimentCluster(Cluster):
    """A cluster that runs experiments, and the `machines` of its workers."""

    def __init__(self, address: str) -> None:
        try:
            super().__init__(address, OUTSIDE_A_RUN)
            self.machines = set(self.on_every_worker(this_machine))
        except ClusterError as error:
            self.close()
            raise RunError(str(error)) from None

    def run(self, tasks: Iterable[Task]) -> Generator[Done, None, None]:
        """Yield the tasks' outcomes as they complete."""
        try:
            yield from self.map(work, self._with_shared_plans(tasks))
        except ClusterError as error:
            raise RunError(str(error)) from None

    def _with_shared_plans(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, ...]]:
        plans: dict[int, Any] = {}
        for task in tasks:
            if task.experiment not in plans:
                plans[task.experiment] = self.share(task.plan)
            yield task._replace(plan=plans[task.experiment])
