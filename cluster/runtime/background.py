"""Work on the driver's other cores, for libraries that let go of Python's lock.

The threads are daemons, unlike a ThreadPoolExecutor's, so one that hangs cannot prevent the exit.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, wait
from threading import Semaphore, Thread
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_background(
    function: Callable[..., Result], *arguments: Any, turn: Semaphore
) -> Future[Result]:
    """Call `function` in a new thread, once it has its `turn`."""
    future: Future[Result] = Future()

    def attempt() -> None:
        with turn:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*arguments))
                except BaseException as error:
                    future.set_exception(error)

    Thread(target=attempt, daemon=True).start()
    return future


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """As `map`, on several threads and only a few results ahead. Closing it ends the threads."""
    if threads == 1:
        yield from map(function, items)
        return
    turn, begun = Semaphore(threads), deque[Future[Result]]()
    try:
        for item in items:
            begun.append(in_background(function, item, turn=turn))
            if len(begun) == 2 * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        wait([future for future in begun if not future.cancel()])
