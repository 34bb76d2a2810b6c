"""SIGINT and SIGTERM. No handler raises: HDF5, Numba and imports all swallow such exceptions."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mcfqmc.result import Result


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run. `result` is what was saved; MPI ranks other than 0 have none."""

    def __init__(self, number: int, result: Result | None) -> None:
        super().__init__(f"stopped by signal {number}, with the finished seeds saved")
        self.number, self.result = number, result


@dataclass
class Alarm:
    """`number` is that of the first signal, or 0."""

    number: int = 0

    def ring(self, number: int) -> None:
        self.number = self.number or number


@contextlib.contextmanager
def on_signals(action: Callable[[int], None]) -> Iterator[None]:
    """Does nothing outside the main thread, which alone can have handlers."""
    main = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, lambda received, _: action(received))
        for number in ((signal.SIGINT, signal.SIGTERM) if main else ())
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
