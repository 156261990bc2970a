"""The `dcube` command: runs one command, and turns any failure into one line and an exit status."""

import contextlib
import io
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NoReturn

from dcube_spark.cli.arguments import OVERRIDDEN, build_parser, keywords
from dcube_spark.cli.commands import all_commands
from dcube_spark.cli.progress import terminal_progress
from dcube_spark.core import stopping
from dcube_spark.core.errors import (
    DCubeError,
    InputError,
    Unanswered,
    first_line,
    is_full_disk,
    is_transient,
    writing_to,
)
from dcube_spark.core.text import printable
from dcube_spark.engines.options import RunOptions


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that the run cleans up as it does for Ctrl-C."""


class _WithoutPandas:
    """pyarrow imports pandas just to ask whether a list is a Series, which takes longer than a small search."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


class _StandardOutput(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            with writing_to("standard output"):
                return super().write(data)
        except OSError:  # What is still in the buffers would fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            raise


def run() -> NoReturn:
    """The entry point of the process."""
    # dcube does no linear algebra, and OpenBLAS's idle threads would spin on the cores that it needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if (out := sys.stdout) is sys.__stdout__ and out is not None:
        named = io.BufferedWriter(_StandardOutput(out.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(named, out.encoding, line_buffering=out.isatty())
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(main(own_process=True))


def main(arguments: Sequence[str] | None = None, own_process: bool = False) -> int:
    """Run a command and return its exit status. `own_process` says that no other code shares the interpreter."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    # A job that was started with Ctrl-C ignored, as in the background of a script, keeps ignoring it.
    heeded = [n for n in (signal.SIGINT, signal.SIGTERM) if on_main_thread and signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, _stop) for number in heeded}
    try:
        commands = all_commands()
        parser = build_parser(commands.values())
        parsed = parser.parse_args(arguments)
        if parsed.command is None:
            parser.print_help(sys.stderr)
            return 2
        if own_process and not _needs_pandas(parsed):
            sys.meta_path.insert(0, _WithoutPandas())
        with contextlib.closing(terminal_progress(parsed.quiet)) as progress:
            for warning in getattr(parsed, OVERRIDDEN, ()):
                progress.warn(warning)
            commands[parsed.command].execute(parsed, progress)
        sys.stdout.flush()
    except BrokenPipeError:  # As under `| head`: the reader has what it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt as stop:
        _say("stopped")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except Exception as error:
        if os.environ.get("DCUBE_DEBUG"):
            raise
        _say(f"error: {_explain(error)}")
        return 2 if isinstance(error, InputError | PermissionError) else 1
    finally:
        stopping.requested.clear()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    return 0


def _needs_pandas(arguments: Namespace) -> bool:
    running = RunOptions.of(**keywords(arguments, RunOptions))
    return (
        bool(getattr(arguments, "out_tables", None))
        or running.engine_for(getattr(arguments, "input", None)).needs_pandas
    )


def _explain(error: Exception) -> str:
    from dcube_spark.storage.location import redacted

    if isinstance(error, DCubeError):
        return redacted(error.with_flags)
    if isinstance(error, MemoryError):
        return "out of memory; a smaller --memory spills more to disk"
    if isinstance(error, Unanswered):
        return redacted(str(error))
    if isinstance(error, OSError):
        if is_full_disk(error) and error.errno is not None:
            place = f" at {error.filename}" if error.filename else ""
            advice = "; spill files go to --work-dir or TMPDIR" if "dcube-spill-" in place else ""
            return redacted(f"the disk is full{place} ({os.strerror(error.errno)}){advice}")
        advice = "; the storage is busy or out of reach, so try again" if is_transient(error) else ""
        return redacted(first_line(error)) + advice
    return redacted(f"{type(error).__name__}: {first_line(error)} (DCUBE_DEBUG=1 shows the traceback)")


def _say(message: str) -> None:
    print(f"dcube: {printable(message)}", file=sys.stderr)


def _stop(number: int, frame: object) -> None:
    stopping.requested.set()
    raise _Terminated if number == signal.SIGTERM else KeyboardInterrupt
