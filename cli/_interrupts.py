"""Ctrl-C: the first is answered at once and lets the work in hand finish; the second stops."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

_STOPPING = "Stopping once the work in hand is done; press Ctrl-C again to stop at once."
_SHOW_CURSOR = "\x1b[?25h"


@contextlib.contextmanager
def answering_interrupts(advice: Callable[[], str] = str) -> Iterator[None]:
    """``advice`` tells what is left after a stop. The innermost of these contexts answers.

    Python runs a handler only once the main thread is back from the compiler or from compiled
    code, but it writes the signal to the wake-up socket at once. So a thread listens there.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier_hook = sys.unraisablehook

    def on_unraisable(unraisable: Any) -> None:
        # An interrupt that lands in one of the compiler's callbacks would be dropped.
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            _stop(advice())
        earlier_hook(unraisable)

    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    listener = threading.Thread(target=_listen, args=(receiver, advice), daemon=True)
    listener.start()
    earlier_socket = signal.set_wakeup_fd(sender.fileno())
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.set_wakeup_fd(earlier_socket)
        sender.shutdown(socket.SHUT_WR)
        listener.join()
        sender.close()
        receiver.close()


def _listen(receiver: socket.socket, advice: Callable[[], str]) -> None:
    interrupted = False
    while received := receiver.recv(1):
        if received[0] == signal.SIGINT:
            if interrupted:
                _stop(advice())
            interrupted = True
            _say(_STOPPING)


def say_interrupted(advice: str) -> None:
    _say(f"Interrupted. {advice}".strip())


def _stop(advice: str) -> NoReturn:
    """Files appear only when they are whole, so nothing needs to be wound up."""
    say_interrupted(advice)
    if sys.__stderr__ and sys.__stderr__.isatty():  # The progress bar hides the cursor.
        print(_SHOW_CURSOR, file=sys.__stderr__, flush=True)
    os._exit(1)


def _say(message: str) -> None:
    with contextlib.suppress(OSError):  # Ctrl-C also ends whatever reads our output from a pipe.
        print(message, file=sys.stderr, flush=True)
