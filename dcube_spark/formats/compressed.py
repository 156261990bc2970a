"""A file that is compressed as a whole, as by gzip."""

import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, warned
from dcube_spark.core import limits
from dcube_spark.formats.base import Content, Format
from dcube_spark.formats.expansion import Expanded, Expansion
from dcube_spark.formats.streams import HEAD, Stream

_CODECS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"\xfd7zXZ\x00": "xz",
}
# The most that a reader of zstd looks back, as a power of two: unless it is told otherwise, and at all.
_USUAL_WINDOW, _LONGEST_WINDOW = 27, 31


class Compressed(Format):
    def recognises(self, content: Content) -> bool:
        return codec_of(content.head) is not None

    def chunks(self, content: Content) -> Iterator[Chunk]:
        codec, reopen = codec_of(content.head), content.reopen
        assert codec is not None
        window = _window_of(content.head) if codec == "zstd" else 0
        warning = (
            f"{content.name} was made with zstd --long, so reading it takes up to {window >> 20:,} MB beyond --memory"
        )
        for chunk in self._read(content.inside(_decompressed(content.stream, codec, content.expansion))):
            # Parsing up to the limit could take minutes, and decompressing alone takes a moment.
            if reopen is not None and content.expansion.is_suspect:
                with reopen() as file:
                    _try_expanding(Stream(file, content.name), content.split.file.size)
                reopen = None
            yield partial(warned, chunk, warning) if window > 1 << _USUAL_WINDOW else chunk


def _window_of(head: bytes) -> int:
    """The bytes that a reader of the first frame has to keep, by section 3.1.1.1 of RFC 8878."""
    while re.match(rb"[\x50-\x5f]\x2a\x4d\x18", head):  # A frame that is to be skipped.
        head = head[8 + int.from_bytes(head[4:8], "little") :]
    if len(head) < 6:
        return 0
    if not head[4] & 0x20:
        return (8 + (head[5] & 7)) << (7 + (head[5] >> 3))
    start = 5 + (0, 1, 2, 4)[head[4] & 3]  # The frame is one segment, and the window is all its content.
    return int.from_bytes(head[start : start + (1 << (head[4] >> 6))], "little")


def _with_long_window(stream: Stream) -> Any:
    """pyarrow's reader cannot be told to look so far back."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        import backports.zstd as zstd
    return zstd.ZstdFile(stream, options={zstd.DecompressionParameter.window_log_max: _LONGEST_WINDOW})


def codec_of(head: bytes) -> str | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)


def _decompressed(stream: Stream, codec: str, expansion: Expansion) -> Stream:
    if codec == "xz":
        import lzma

        return Expanded(lzma.LZMAFile(stream), stream.name, expansion)  # type: ignore[arg-type]
    if codec == "zstd" and _window_of(stream.peek(HEAD)) > 1 << _USUAL_WINDOW:
        return Expanded(_with_long_window(stream), stream.name, expansion)
    return Expanded(pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec), stream.name, expansion)


def unpacked(file: Stream, size: int) -> Stream:
    """What a file of this size holds, however often it was compressed."""
    stream, expansion = file, Expansion(file, size)
    for _ in range(limits.ARCHIVE_DEPTH):
        if codec := codec_of(stream.peek(16)):
            stream = _decompressed(stream, codec, expansion)
    return stream


def _try_expanding(file: Stream, size: int) -> None:
    """Decompress a file and keep nothing, to see that it stays within the limit."""
    stream, buffer = unpacked(file, size), bytearray(1 << 20)
    while stream.readinto(buffer):
        pass
