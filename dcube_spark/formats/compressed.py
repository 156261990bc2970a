"""A file that is compressed as a whole, as by gzip."""

import re
from collections.abc import Iterator

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk
from dcube_spark.core import limits
from dcube_spark.formats.base import Content, Format
from dcube_spark.formats.expansion import Expanded, Expansion
from dcube_spark.formats.streams import Stream

_CODECS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"\xfd7zXZ\x00": "xz",
}


class Compressed(Format):
    def recognises(self, content: Content) -> bool:
        return _codec_of(content.head) is not None

    def chunks(self, content: Content) -> Iterator[Chunk]:
        codec, reopen = _codec_of(content.head), content.reopen
        assert codec is not None
        for chunk in self._read(content.inside(_decompressed(content.stream, codec, content.expansion))):
            # Parsing up to the limit could take minutes, and decompressing alone takes a moment.
            if reopen is not None and content.expansion.is_suspect:
                with reopen() as file:
                    _try_expanding(Stream(file, content.name), content.split.file.size)
                reopen = None
            yield chunk


def _codec_of(head: bytes) -> str | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)


def _decompressed(stream: Stream, codec: str, expansion: Expansion) -> Stream:
    if codec == "xz":
        import lzma

        return Expanded(lzma.LZMAFile(stream), stream.name, expansion)  # type: ignore[arg-type]
    return Expanded(pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec), stream.name, expansion)


def _try_expanding(file: Stream, size: int) -> None:
    """Decompress a file and keep nothing, to see that it stays within the limit."""
    stream, expansion = file, Expansion(file, size)
    for _ in range(limits.ARCHIVE_DEPTH):
        if codec := _codec_of(stream.peek(16)):
            stream = _decompressed(stream, codec, expansion)
    buffer = bytearray(1 << 20)
    while stream.readinto(buffer):
        pass
