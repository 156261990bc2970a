"""Lets slow work on other threads see that the command was told to stop, since only the main thread gets signals."""

import threading

requested = threading.Event()


def check() -> None:
    if requested.is_set():
        raise KeyboardInterrupt
