"""Put off Ctrl-C and SIGTERM during steps that must not stop halfway."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_STOPPING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def signals_held() -> Iterator[None]:
    """Deliver stopping signals after the block instead of inside it.

    Handlers are swapped, not masked: a mask covers one thread, and Python runs the handler
    in the main thread whichever thread took the signal.
    """
    arrived: list[int] = []
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in _STOPPING:
                    if (handler := signal.getsignal(number)) is not None:
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, lambda held, _frame: arrived.append(held))
            yield
    finally:
        for held in arrived:
            signal.raise_signal(held)
