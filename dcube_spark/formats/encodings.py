"""Detects the encoding of a text, and converts it to UTF-8."""

import codecs
import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from dcube_spark.cleaning.batch import Request
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.formats.streams import HEAD, IteratorStream, Stream
from dcube_spark.tensor.column import TEXT

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
          (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]  # fmt: skip
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
# These are taken only if they give the names of the columns.
_RARE_PAGES = ["koi8_r", "cp866", "iso8859_5", "iso8859_2", "cp1257", "cp874", "euc_jp", "cp850", "mac_roman"]

# Hive separates with the first three control characters, and terminals colour with escape.
_NEVER_IN_TEXT = bytes([0, *range(4, 9), *range(14, 27)])


def detect_encoding(head: bytes, words: Sequence[str] = ()) -> tuple[str, bool]:
    """The encoding of a text with these first bytes, and whether that is a guess. The text should have the `words`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 16 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be", False
    if head.isascii():
        return "utf-8", False
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    if invalid <= (len(text) - len(text.encode("ascii", "ignore"))) / 2:
        return "utf-8", False
    for page in _LATIN_PAGES + _OTHER_PAGES + _RARE_PAGES if not all(map(str.isascii, words)) else ():
        text = head.decode(page, "replace").casefold()
        if all(word.casefold() in text for word in words if not word.isascii()):
            return page, True
    # Latin text has a letter beyond ASCII here and there. Other scripts have long runs of them.
    is_latin = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", head))) < invalid / 4
    if is_latin and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", head):
        return "cp1252", True
    from charset_normalizer import from_bytes

    pages = _LATIN_PAGES + _OTHER_PAGES if is_latin else _OTHER_PAGES
    best = from_bytes(head[: head.rfind(b"\n") + 1] or head, cp_isolation=pages).best()
    return "cp1252" if best is None else best.encoding, True


class Text(NamedTuple):
    # In UTF-8, less any byte-order mark.
    stream: Stream
    was_utf8: bool
    warnings: list[str]


def as_text(stream: Stream, encoding: str | None, words: Sequence[str]) -> Text:
    """The stream's text, or an error if it is binary. Without an `encoding`, that is detected."""
    name, head = stream.name, stream.peek(HEAD)
    encoding, guessed = (encoding, False) if encoding else detect_encoding(head, words)
    if guessed:
        check_is_text(head, name)
    if not is_utf8(encoding):
        stream = IteratorStream(_transcode(stream, encoding), name)
    if stream.peek(3) == codecs.BOM_UTF8:
        stream.read(3)
    check_is_text(stream.peek(HEAD), name)
    words = re.findall(r"\w*[^\0-\x7f]+\w*", stream.peek(HEAD).decode(errors="ignore")) if guessed else []
    return Text(stream, is_utf8(encoding), [_guess(name, encoding, word) for word in words[:1]])


def decoded(values: pa.Array, origin: str, request: Request, warnings: list[str]) -> pa.Array:
    """Cells of a file that began in UTF-8, as text. Any that are not UTF-8 are read as cp1252."""
    try:
        return values.cast(TEXT)
    except pa.ArrowInvalid:
        texts = [_decode(value) for value in values.to_pylist()]
    if request.options.encoding is not None:
        raw = next(raw for raw, text in zip(values.to_pylist(), texts, strict=True) if raw != text.encode())
        raise InputError(f"{origin} holds {raw[:80]!r}, which is not UTF-8; check --encoding")
    warnings.append(f"{origin} has values that are not UTF-8, read as cp1252; if that is wrong, pass --encoding")
    return pa.array(texts, TEXT)


def _guess(name: str, encoding: str, word: str) -> str:
    return (
        f"{name} is not UTF-8, and is read as {encoding}, which gives {quoted(word[:30])}; if that is wrong, "
        "pass --encoding, such as cp1251 for Cyrillic or gb18030 for Chinese"
    )


def _decode(value: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return value.decode(encoding)
    return value.decode("latin-1")


def check_is_text(head: bytes, name: str) -> None:
    head = head.rstrip(b"\0") or head
    if len(head) - len(head.translate(None, _NEVER_IN_TEXT)) > len(head) // 50 + 1:
        raise InputError(f"{name} is not text, Parquet or a known archive; if it is text, pass --encoding")


def is_utf8(encoding: str) -> bool:
    return codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")


def _transcode(stream: Stream, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        while data := stream.read(HEAD * 4):
            text = decoder.decode(data)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(f"{stream.name}, near row {line:,}: the text is not {encoding}; pass --encoding") from error
