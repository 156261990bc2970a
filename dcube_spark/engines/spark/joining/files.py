"""Brings files of a stored tensor to the workers, by whichever route reaches them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.joining import tasks
from dcube_spark.engines.spark.stores.base import balanced_shares
from dcube_spark.storage.folder import SEGMENTS
from dcube_spark.tensor.stored import DictionaryFile, StoredPart, content_of

F = TypeVar("F", bound=DictionaryFile | StoredPart)

# What tells a file from the others of its tensor, however Spark spells the folders above them.
_ENDING = re.compile(rf"(?:/{SEGMENTS}/[^/]+)?/(?:parts|dictionaries/d\d+)/[^/]+$")


class Carrier:
    def __init__(self, context: Context, any_part: StoredPart) -> None:
        self._context, self._is_local = context, any_part.location.is_local
        self.workers_open_files = context.workers_see(any_part.location)

    def records(self, files: Mapping[str, F], weights: Mapping[str, int]) -> Dataset:
        """A record for each file, under its key. It has the file's bytes, or none if the workers open the files."""
        cluster = self._context.cluster
        if self.workers_open_files:
            records, sizes = [(key, b"") for key in files], [weights[key] for key in files]
            return cluster.spread(balanced_shares(records, sizes, cluster.parallelism, cluster.least_per_task))
        if self._is_local:
            return cluster.upload([(key, bytes(content_of(file.location))) for key, file in files.items()])
        with cluster.job():
            paths = [spark_uri(file.location, reading=True) for file in files.values()]
            frame = strict_reader(cluster.spark).format("binaryFile").load(paths)
            named = cluster.records(frame.selectExpr("path AS key", "content AS data"))
        keys = {_ENDING.findall(file.location.path)[0]: key for key, file in files.items()}
        return named.map(partial(tasks.under_keys, _ENDING, keys))

    def readers(self, files: Mapping[str, F]) -> Mapping[str, F]:
        """The files as a task is told of them. A file system that the workers cannot open cannot be sent to them."""
        if self.workers_open_files:
            return files
        return {key: replace(file, location=replace(file.location, fs=None)) for key, file in files.items()}
