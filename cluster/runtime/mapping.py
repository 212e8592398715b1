"""A task for each species, done in parallel, for methods that keep no store."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from wingbeat.cluster.options import ClusterOptions, Placement
from wingbeat.cluster.runtime.machines import Runtime
from wingbeat.cluster.runtime.progress import Reporter
from wingbeat.cluster.runtime.ray_session import ClusterError
from wingbeat.cluster.runtime.scheduler import Scheduler

Result = TypeVar("Result")


@dataclass(frozen=True)
class _Calls:
    tasks: Mapping[str, Callable[[], Any]]

    def warm_up(self) -> None:
        """Unpickling the tasks has already imported all they need."""

    def __call__(self, name: str) -> Any:
        return self.tasks[name]()


def map_species(
    tasks: Mapping[str, Callable[[], Result]],
    *,
    placement: Placement | None = None,
    options: ClusterOptions | None = None,
    costs: Mapping[str, float] | None = None,
    label: str = "fit",
    quiet: bool = False,
) -> dict[str, Result]:
    """The result of each species' task. One worker without `--ray` means this process."""
    placement, options = placement or Placement(), options or ClusterOptions()
    if not placement.ray and (placement.workers == 1 or len(tasks) == 1):
        options = options.model_copy(update={"in_process": True})
    results: dict[str, Result] = {}

    def give_up(name: str, causes: list[str]) -> None:
        raise ClusterError(f"{name} failed: {causes[-1]}")

    with Runtime(placement, options) as runtime, Reporter(options.log_format, quiet) as reporter:
        reporter.begin(label)
        Scheduler(
            runtime,
            reporter,
            _Calls(tasks),
            costs or dict.fromkeys(tasks, 1.0),
            on_done=lambda name, result, _: results.update({name: result}),
            on_failed=give_up,
        ).run()
    return {name: results[name] for name in tasks}
