"""A second process that draws figures while the first reads the draws and writes the text.

Matplotlib holds Python's lock, so a thread would not do. This module imports nothing heavy: the
helper must start first, and load its libraries while this process loads the same ones.
"""

import gc
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from subprocess import DEVNULL, PIPE, Popen
from threading import Thread
from typing import Any

Tasks = Mapping[str, Callable[[Any], Any]]
_SELDOM = 500_000  # objects between collections, which otherwise take a tenth of the time


def usable_cores() -> int:
    return os.cpu_count() or 1


class Helper:
    """Shares tasks with a process that lives as long as the `with` block, if it has a core."""

    def __enter__(self) -> "Helper":
        # Not multiprocessing: a fork copies other threads' locks, and its spawn reruns scripts.
        self._process: Popen | None = None
        self._feeder: Thread | None = None
        if usable_cores() > 1:
            command = [sys.executable, "-P", "-m", __name__]
            env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                self._process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=env)
        self._thresholds = gc.get_threshold()
        gc.set_threshold(_SELDOM)
        return self

    def __exit__(self, *error: object) -> None:
        gc.set_threshold(*self._thresholds)
        if self._process:
            with suppress(OSError), self._process:  # which closes its pipes and waits
                self._process.kill()
                self.wait()

    def wait(self) -> None:
        """Let the helper do all that it has been given."""
        if self._feeder:
            self._feeder.join()

    def share(self, argument: Any, tasks: Tasks) -> Callable[[], dict[str, Any]]:
        """Start on the first of the tasks. The result does the rest here, and gives all answers.

        A task that fails there is done again here, so errors reach the user in the usual way.
        """
        self.wait()
        waiting, answers = deque(tasks), {}

        def feed(process: Any, message: bytes) -> None:
            def ask(message: bytes) -> Any:
                process.stdin.write(message)
                process.stdin.flush()
                return pickle.load(process.stdout)

            with suppress(IndexError, EOFError, OSError, pickle.UnpicklingError):
                ask(message)
                while True:
                    key = waiting.popleft()
                    answers[key] = ask(pickle.dumps(key))

        def finish() -> dict[str, Any]:
            with suppress(IndexError):
                while True:
                    key = waiting.pop()
                    answers[key] = tasks[key](argument)
            if len(answers) < len(tasks):
                self.wait()
            return {key: answers[key] if key in answers else tasks[key](argument) for key in tasks}

        if self._process:
            self._feeder = Thread(
                target=feed, args=[self._process, pickle.dumps((argument, tasks))]
            )
            self._feeder.start()
        return finish


def _serve() -> None:
    """Take tasks, and then answer their keys, until a task fails or the pipe closes."""
    gc.set_threshold(_SELDOM)
    asked, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    import_module("wingbeat.reporting.pictures")
    import_module("dask.array")  # or xarray would at its first use, when there is work waiting
    while True:
        if isinstance(message := pickle.load(asked), tuple):
            (argument, tasks), answer = message, "ready"
        else:
            answer = tasks[message](argument)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
