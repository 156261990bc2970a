"""The errors that dcube raises. Each message is one line that names the cause.

Messages are written with the command's flags. A Python caller gets them with keyword arguments instead.
"""

import contextlib
import errno
import os
import re
from collections.abc import Iterator

_FLAG = re.compile(
    r"""(?<![^ (])(?:
        b?'.*?' | b?".*?"  # Text in quotes is the user's. It is matched so that no flag is found inside it.
        | (?:--|-(?=k(?![\w-]))) (?P<no>no-)? (?P<name>[a-z][a-z-]*)
        (?:[ ](?P<quoted>'.*?'|".*?") | [ ](?P<value>
            skip|drop|local|spark|yarn|direct|best|es|compact
            | [^ '(]*[=\d[/][^ ]*? | \w+(?:,\w+)+  # No word of a message has these characters.
            | (?:(?<=bucket[ ])|(?<=format[ ])|(?<=exclude[ ])|(?<=size[ ])) (?!takes[ ]) [^'(;,=]+=[^ ]*?  # My Col=1h
        )(?:[ ]or[ ](?P<other>[^'(;,=]+=[^ ]*?))?)?
    )(?=[,;:?)]*(?:[ ]|$))""",
    re.VERBOSE,
)
_SWITCHES = ("header", "append", "once", "overwrite", "spreadsheet", "verbatim")
# pyarrow's errors from S3, Google's store, Azure and HDFS carry no errno.
_FROM_A_STORE = re.compile(r"AWS Error |google::cloud::Status|Azure Error|\bHDFS \w+ failed")
_REFUSED = re.compile(
    r"(?i)ACCESS_DENIED|PERMISSION_DENIED|NO_SUCH_|NOT_FOUND|INVALID_ACCESS|SIGNATURE|UNAUTHENTICATED|Authori[sz]ation|"
    r"status 40[0134]|status 301|ExpiredToken"
)
_OUT_OF_REACH = (errno.EIO, errno.ETIMEDOUT, errno.ESTALE, errno.EHOSTUNREACH)


def is_storage_failure(error: BaseException) -> bool:
    """Whether the disk or the network failed, and not the parsing of what they gave."""
    has_number = getattr(error, "errno", None) not in (None, 0, errno.EINVAL)
    return isinstance(error, OSError) and (has_number or bool(_FROM_A_STORE.search(str(error))))


def is_transient(error: BaseException) -> bool:
    """Whether storage was busy or out of reach, so that the same call may succeed later."""
    if not isinstance(error, OSError):
        return False
    said = re.sub(r"'[^']*/[^']*'|(?:key|bucket) '[^']*'", "", str(error))  # A path may hold any word.
    return error.errno in _OUT_OF_REACH or (bool(_FROM_A_STORE.search(said)) and not _REFUSED.search(said))


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def writing_to(place: object) -> Iterator[None]:
    """Name the place in an error for a full disk that names none."""
    try:
        yield
    except OSError as error:
        if is_full_disk(error) and error.errno is not None and not error.filename:
            raise OSError(error.errno, os.strerror(error.errno), str(place)) from error
        raise


class Unanswered(TimeoutError):
    """A server did not give what was asked of it, but may do so later. The text says all that is known."""

    def __str__(self) -> str:
        return str(self.strerror)


class DCubeError(Exception):
    """A failure that dcube can explain. The command exits with status 1."""

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(with_keywords(message) if isinstance(message, str) else message, *more)
        self.with_flags = str(message)


class InputError(DCubeError, ValueError):
    """A wrong call or bad input. The command exits with status 2."""


class NoRows(InputError):
    """An input has nothing to search. To a log that is still growing, that is no fault."""


class IntegrityError(DCubeError):
    """Tuples were lost, doubled or damaged during a run, so its answer could not be trusted."""


class DCubeWarning(UserWarning):
    """Something about the input or the result that is worth knowing, but does not stop the run."""


def with_keywords(message: str) -> str:
    """The message with each flag as a keyword argument, so that `--bad-rows skip` becomes `bad_rows="skip"`."""

    def keyword(flag: re.Match[str]) -> str:
        if flag["name"] is None:
            return flag[0]
        name, value = flag["name"].replace("-", "_"), flag["value"]
        if flag["quoted"] is not None:
            return f"{name}={flag['quoted']}"
        if value is not None:
            other = "" if flag["other"] is None else f' or "{flag["other"]}"'
            return (f"{name}={value}" if value.isdigit() else f'{name}="{value}"') + other
        return f"{name}={not flag['no']}" if flag["no"] or name in _SWITCHES else f"{name}="

    return _FLAG.sub(keyword, message)


def first_line(error: BaseException) -> str:
    """The gist of another library's error, to quote inside one of ours."""
    lines = (error.with_flags if isinstance(error, DCubeError) else str(error)).strip().splitlines()
    return lines[0][:300] if lines else type(error).__name__
