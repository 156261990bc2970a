"""Creates a file only if it is absent, in one step. Of two writers that try it, the second learns that it lost."""

import errno
import importlib.util
import os
import uuid
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from dcube_spark.core.errors import first_line, writing_to
from dcube_spark.storage.location import Location, read_if_there, split_uri

# Hadoop's names for HDFS. Its other file systems may rename by looking first and copying later.
_HDFS = ("hdfs", "viewfs", "webhdfs", "swebhdfs")
_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EXDEV, errno.EMLINK)
# What S3 answers if the key is there, or is being written.
_TAKEN = (412, 409)
_NOT_IMPLEMENTED = 501


class _Unsupported(Exception):
    pass


def create_if_absent(file: Location, text: bytes) -> bool:
    """Whether the file now holds this text. Where the store has no such step, it looks first and then writes."""
    file.parent.make_folder()
    try:
        (_way(file) or _look_first)(file, text)
    except _Unsupported:
        _look_first(file, text)
    # A request that was tried again may have been refused for its own first try, so only the content tells.
    return read_if_there(file) == text


def may_be_exclusive(place: Location) -> bool:
    """Whether this process has a way to ask the store for that step."""
    return _way(place) is not None


def is_exclusive(folder: Location) -> bool:
    """Whether the store heeds it, by a trial in this folder. Some that speak S3's protocol ignore the condition."""
    way, file = _way(folder), folder / f"trial-{uuid.uuid4().hex[:12]}"
    if way is None:
        return False
    try:
        way(file, b"first")
        way(file, b"second")
        return read_if_there(file) == b"first"
    except _Unsupported:
        return False
    finally:
        file.delete()


def _way(place: Location) -> Callable[[Location, bytes], None] | None:
    if place.is_local:
        return _link
    if hasattr(place.fs, "settings"):
        return _put if importlib.util.find_spec("botocore") else None
    return _rename if (split_uri(str(place)) or ("",))[0] in _HDFS else None


def _look_first(file: Location, text: bytes) -> None:
    if not file.exists():
        file.write(text)


def _link(file: Location, text: bytes) -> None:
    draft = file.parent / f".{file.name}.{uuid.uuid4().hex[:12]}.tmp"
    try:
        with writing_to(file), open(draft.path, "xb") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        try:
            os.link(draft.path, file.path)
        except (FileExistsError, FileNotFoundError):  # The writer that won may have tidied the draft away.
            pass
        except OSError as error:
            if error.errno in _NO_LINKS:
                raise _Unsupported from error
            raise
    finally:
        draft.delete()


def _rename(file: Location, text: bytes) -> None:
    """HDFS refuses a rename onto a file. pyarrow would then delete that file, unless the target named is its folder."""
    draft = file.parent / f".{uuid.uuid4().hex[:12]}.tmp" / file.name
    try:
        draft.write(text)
        draft.move_to(file.parent)
    except OSError:
        if not file.exists():
            raise
    finally:
        draft.parent.delete()


def _put(file: Location, text: bytes) -> None:
    """pyarrow cannot send S3 a condition, so botocore sends this one request."""
    from botocore.exceptions import BotoCoreError, ClientError

    bucket, _, key = file.path.partition("/")
    try:
        _s3_client(**file.fs.settings).put_object(Bucket=bucket, Key=key, Body=text)
    except ClientError as error:
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        if status == _NOT_IMPLEMENTED:
            raise _Unsupported from error
        if status not in _TAKEN:
            raise OSError(errno.EACCES if 400 <= status < 500 else errno.EIO, first_line(error), str(file)) from error
    except BotoCoreError as error:
        raise OSError(errno.EIO, first_line(error), str(file)) from error


@lru_cache(4)
def _s3_client(**settings: str) -> Any:
    """A client with the endpoint and keys that pyarrow was given, whose uploads never replace a key."""
    import botocore.session
    from botocore.config import Config

    endpoint, scheme = settings.get("endpoint_override"), settings.get("scheme", "https")
    style = {"addressing_style": "path"} if endpoint else {}
    options: dict[str, Any] = {"retries": {"mode": "standard", "max_attempts": 9}, "s3": style}
    if "request_checksum_calculation" in Config.OPTION_DEFAULTS:  # Some stores refuse the checksums of later versions.
        options["request_checksum_calculation"] = "when_required"
    client = botocore.session.get_session().create_client(
        "s3",
        region_name=settings["region"],
        endpoint_url=endpoint and f"{scheme}://{endpoint}",
        aws_access_key_id=settings.get("access_key"),
        aws_secret_access_key=settings.get("secret_key"),
        aws_session_token=settings.get("session_token"),
        config=Config(**options),
    )
    # Only from 1.35 on does botocore take the condition as an argument.
    client.meta.events.register(
        "before-sign.s3.PutObject", lambda request, **_: request.headers.add_header("If-None-Match", "*")
    )
    return client
