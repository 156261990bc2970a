"""Formats that dcube recognises only to say what to do with them instead."""

import re
from collections.abc import Iterator

from dcube_spark.cleaning.batch import Chunk
from dcube_spark.core.errors import InputError
from dcube_spark.formats.base import Content, Format

_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file; save it as xlsx or CSV",
    rb"ORC\n?[\x00\x02-\x08\x0e-\x1f]": "an ORC file; read it with Spark and pass the DataFrame",
    rb"Obj\x01[\x02-\x08\x0e-\x1f]": "an Avro file; read it with Spark and pass the DataFrame",
    rb"(?s)PARE.{0,40}[\x00-\x08]": "an encrypted Parquet file; read it with Spark and pass the DataFrame",
    rb"ARROW1\0\0": "an Arrow IPC file; open it with pyarrow and pass the table, or convert it to Parquet",
    rb"(?s).{257}ustar[ \0]": "a tar archive; unpack it first",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7z or RAR archive; unpack it first",
    rb"%PDF-": "a PDF, not a table",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": "XML or HTML; save it as xlsx or CSV",
}


class Unreadable(Format):
    def recognises(self, content: Content) -> bool:
        return _advice(content) is not None

    def chunks(self, content: Content) -> Iterator[Chunk]:
        raise InputError(f"{content.name} is {_advice(content)}")


def _advice(content: Content) -> str | None:
    return next((advice for magic, advice in _UNREADABLE.items() if re.match(magic, content.head[:512])), None)
