"""Brings each kind of input to the workers as chunks. They open files themselves where they can."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from dcube_spark.cleaning.batch import Request
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding.tasks import NamedChunk
from dcube_spark.engines.spark.files.readers import strict_session
from dcube_spark.engines.spark.inputs.carried import SPLIT_PARTS, can_be_carried, carried_chunks, named
from dcube_spark.engines.spark.inputs.copies import Original, originals
from dcube_spark.engines.spark.inputs.frames import SparkFrame, frame_chunks
from dcube_spark.engines.spark.inputs.topics import SparkTopic
from dcube_spark.engines.spark.stores.base import balanced_shares
from dcube_spark.engines.spark.workers.pipeline import LacksLibrary, MayBeACopy
from dcube_spark.engines.spark.workers.records import Task, as_bytes
from dcube_spark.formats.chunks import CannotSplit
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files

T = TypeVar("T")

# What it costs to open a file, in bytes read.
_OPENING = 1 << 16


def read(context: Context, source: Source, request: Request, task: Task, use: Callable[[Dataset], T]) -> T:
    """Run `task` on the source's chunks, and return `use` of its records.

    It starts again if a file cannot be read in ranges, or if the workers' copies of the files must be compared.
    """
    progress, in_ranges, compared = context.driver.progress, True, False
    is_frame = isinstance(source, SparkFrame)
    context.store.input_may_vary = is_frame
    while True:
        try:
            with (
                strict_session(context.cluster.spark) if is_frame else contextlib.nullcontext(),
                source.explained() if isinstance(source, SparkTopic) else contextlib.nullcontext(),
            ):
                return use(_records(context, source, request, task, in_ranges, compared))
        except CannotSplit as error:
            if not in_ranges:
                raise
            progress.note(f"{error.with_flags}, so each file is read by one task")
            in_ranges = False
        except MayBeACopy as error:
            progress.note(f"{error.with_flags}, so their contents are compared")
            compared = True
        except LacksLibrary as error:
            if not isinstance(source, Files):
                raise
            progress.warn(f"{error.with_flags}, so the driver alone reads {source.name}")
            return use(_read_by_driver(context, source, request, task))


def _records(
    context: Context, source: Source, request: Request, task: Task, in_ranges: bool, compared: bool
) -> Dataset:
    cluster = context.cluster
    if isinstance(source, SparkFrame):
        return frame_chunks(cluster, source, request).map(task)
    if isinstance(source, SparkTopic) and source.offsets:
        return source.on_workers(request).map(task)
    if isinstance(source, Files) and not all(file.is_held for file in source.files):
        reader = source.reader(request)
        if context.workers_see(source.files[0].location):
            known = originals(source.files, compared) if source.location.is_local and not cluster.is_local else {}
            splits = list(_splits(source.files, reader, context, in_ranges))
            sizes = [(split.end or split.file.size) - split.start + _OPENING for split in splits]
            items = [(number, split, known.get(split.file.location.path)) for number, split in enumerate(splits)]
            shares = balanced_shares(items, sizes, cluster.parallelism, least=8 * context.part_size)
            return cluster.spread(shares).map(partial(_split_chunks, reader)).map(task)
        if not source.location.is_local and can_be_carried(source.files):
            with cluster.job():
                return carried_chunks(context, source, reader, request, in_ranges).map(task)
    return _read_by_driver(context, source, request, task)


def _read_by_driver(context: Context, source: Source, request: Request, task: Task) -> Dataset:
    """For an input that only the driver can read. It sends the workers codes."""
    chunks = ((f"{number:09d}", chunk) for number, chunk in enumerate(source.chunks(request)))
    return context.cluster.upload([(key, as_bytes(data)) for key, data in task(chunks)])


def _splits(files: Sequence[File], reader: Reader, context: Context, in_ranges: bool) -> Iterator[Split]:
    total = sum(file.size for file in files)
    size = max(min(SPLIT_PARTS * context.part_size, total // context.cluster.parallelism + 1), 16 * context.part_size)
    for file in files:
        division = reader.inspect(file) if not reader.has_layout or file.size > size else None
        count = math.ceil(file.size / size) if division == "row groups" or (division == "lines" and in_ranges) else 1
        edges = [file.size * n // count for n in range(count)]
        yield from (Split(file, start, end) for start, end in zip(edges, [*edges[1:], None], strict=True))


def _split_chunks(reader: Reader, splits: Iterator[tuple[int, Split, Original | None]]) -> Iterator[NamedChunk]:
    for number, split, original in splits:
        if original is not None and not split.file.is_held:
            original.check(split.file)
        yield from named(f"{number:07d}", reader.chunks(split))
