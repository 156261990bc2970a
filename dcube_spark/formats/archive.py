"""A zip archive, whose members are read in order of name."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from dcube_spark.cleaning.batch import Batch, Chunk
from dcube_spark.core.errors import InputError
from dcube_spark.formats.base import Content, Format
from dcube_spark.formats.expansion import Expanded, archive_errors
from dcube_spark.formats.files import is_hidden, not_events


class ZipArchive(Format):
    def recognises(self, content: Content) -> bool:
        return content.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def chunks(self, content: Content) -> Iterator[Chunk]:
        archive = open_archive(content)
        if {"META-INF/manifest.xml", "[Content_Types].xml"} & set(archive.namelist()):
            raise InputError(f"{content.name} is an office document, but not xlsx; save it as xlsx or CSV")
        members = sorted((m for m in archive.infolist() if m.file_size), key=lambda member: member.filename)
        members = members if len(members) == 1 else [m for m in members if not is_hidden(m.filename)]
        others, warnings = not_events([member.filename for member in members])
        for member in (member for member in members if member.filename not in others):
            name = content.name if len(members) == 1 else f"{content.name}/{member.filename}"
            with archive_errors(name):
                opened = archive.open(member)
            with opened:
                chunks = self._read(content.inside(Expanded(opened, name, content.expansion)))
                yield from (
                    chunks if len(members) == 1 else (partial(_among_others, chunk, warnings) for chunk in chunks)
                )


def _among_others(chunk: Chunk, warnings: list[str]) -> Batch:
    batch = chunk()
    batch.warnings = warnings + batch.warnings
    return batch.with_more_columns_possible()


def open_archive(content: Content) -> Any:
    import zipfile

    with archive_errors(content.name):
        archive = zipfile.ZipFile(content.file)
    content.expansion.check(sum(member.file_size for member in archive.infolist()))
    return archive
