"""What runs in a worker process: one piece of work after another, with errors as values."""

import os
import socket
import tempfile
import traceback
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

from wingbeat.demography.errors import InputError, Unfittable
from wingbeat.demography.inference.threads import one_thread
from wingbeat.storage.locations import DiskFull, StorageError, redact

_LONGEST_CAUSE = 500


class Work(Protocol):
    """The same thing to do for each of many species. It is sent once to each worker."""

    def warm_up(self) -> None: ...

    def __call__(self, name: str) -> Any: ...


class Setback(NamedTuple):
    """An attempt that gave no result.

    A crash may be the species' own doing and an interruption is not. A refusal would only be
    repeated.
    """

    kind: Literal["crash", "interruption", "refusal"]
    cause: str
    trace: str = ""


class Worker:
    def __init__(self) -> None:
        keep_kernel_cache()

    def identify(self) -> dict[str, Any]:
        import ray

        node = ray.get_runtime_context().get_node_id()
        return {"host": socket.gethostname(), "pid": os.getpid(), "node": node}

    def prepare(self, work: Work) -> Setback | None:
        self.work = work
        return _attempt(work.warm_up)

    def perform(self, name: str) -> Any:
        return _attempt(lambda: self.work(name))


def keep_kernel_cache() -> None:
    """Give Numba somewhere to cache where neither the package nor HOME can be written."""
    home = os.path.expanduser("~")
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.join(home, ".cache")
    places = os.path.dirname(__file__), cache if os.path.exists(cache) else home
    if "NUMBA_CACHE_DIR" not in os.environ and not any(os.access(p, os.W_OK) for p in places):
        # A new folder, since whoever can write a cache can run code through it.
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="wingbeat-kernels-")


def _attempt(action: Callable[[], Any]) -> Any:
    try:
        with one_thread():
            return action()
    except DiskFull:
        raise  # it ends the run
    except StorageError as error:
        return Setback("interruption", str(error))
    except (InputError, Unfittable) as error:
        return Setback("refusal", redact(str(error)))
    except Exception as error:
        cause = redact(" ".join(f"{type(error).__name__}: {error}".split()))
        return Setback("crash", cause[:_LONGEST_CAUSE], redact(traceback.format_exc()))
