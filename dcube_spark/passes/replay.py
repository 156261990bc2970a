"""Records a search's answers in checkpoints, so that a run which resumes can replay them."""

import hashlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dcube_spark.core.arrays import Array
from dcube_spark.core.sets import digest_of
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.search.protocol import Found


class Replay:
    def __init__(self, checkpoints: Checkpoints, records_steps: bool = True, prefix: str = "") -> None:
        """`records_steps` is false for a user's density, which may have changed. Passes can always be replayed."""
        self._checkpoints, self._records_steps, self._prefix = checkpoints, records_steps, prefix

    def within(self, prefix: str) -> "Replay":
        """The records of one search among several in a run."""
        return Replay(self._checkpoints, self._records_steps, self._prefix + prefix)

    def answer(self, kind: str, question: Sequence[Sequence[Any]], scan: Callable[[], list[Array]]) -> list[Array]:
        """A pass's answer, recalled or else scanned. It is recorded under a digest of the whole question."""
        if not self._checkpoints.resumable:
            return scan()

        def name() -> str:
            digest = hashlib.sha256()
            for arrays in question:
                digest.update(repr([len(array) for array in arrays]).encode())
                for array in arrays:
                    digest.update(digest_of(np.asarray(array)))
            return f"{self._prefix}pass-{kind}-{digest.hexdigest()[:24]}"

        if self._checkpoints.has_passes and (saved := self._checkpoints.recall(name())) is not None:
            return saved[0]
        started = time.monotonic()
        answer = scan()
        self._checkpoints.offer(name, answer, time.monotonic() - started)
        return answer

    def step(self, name: str, order: int, work: Callable[[], list[Found]]) -> list[Found]:
        """The blocks of a step of the search. Once they are recorded, the answers of its passes are deleted."""
        if not self._records_steps:
            return work()
        record = f"{self._prefix}step-" + name.replace(" ", "-").replace(",", "")
        if (saved := self._checkpoints.recall(record)) is not None:
            arrays, blocks = saved
            return [Found(tuple(arrays[n * order : (n + 1) * order]), *rest) for n, rest in enumerate(blocks)]
        found = work()
        arrays = [codes for block in found for codes in block.values]
        self._checkpoints.record(record, arrays, [(block.mass, block.trace) for block in found])
        self._checkpoints.forget(f"{self._prefix}pass-")
        return found
