"""The driver's side of one block at the paper's largest size, 10^8 values in each dimension, on simulated answers."""

import json
import pickle
import resource
import sys
import time
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from dcube_spark.engines.spark.workers import sum_records
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.scanner import DenseScanner
from dcube_spark.search.dense.paper import POLICIES, d_cube
from dcube_spark.search.dense.rating import Density
from dcube_spark.tensor.scan import Filter, PartScan, Totals
from dcube_spark.tensor.tensor import TensorInfo
from harness import heading, main, row, timed

RANGE = 1 << 20


class SimulatedScanner(DenseScanner):
    """Does all the driver's work for a pass, on answers that are made up instead of computed by tasks."""

    broadcast = answer = simulating = values = 0

    def _pass(self, source, selection, tally, keep):
        self.passes += 1
        self.broadcast = max(self.broadcast, len(pickle.dumps(PartScan(selection, tally))))
        within, mass = self.asked
        totals, sizes = Totals(PartScan(Filter({}), tally), source.parts.tuples), []
        for dim, codes in enumerate(within):
            self.values += len(codes)
            sum_records.add_records(totals, self._timed(self._answers(dim, codes, mass), sizes))
        self.answer = max(self.answer, sum(sizes))
        totals.mass = totals.kept = mass
        return totals, SimpleNamespace(tuples=mass, release=lambda: None) if keep else None

    def masses(self, within, without=(), mass=None, narrows=False):
        self.asked = within, mass
        return super().masses(within, without, mass)  # The made-up sums are of what stays, in every dimension.

    def _timed(self, answers, sizes):
        started = time.perf_counter()
        for key, data in answers:
            self.simulating += time.perf_counter() - started
            sizes.append(len(data))
            yield key, data
            started = time.perf_counter()

    def _answers(self, dim, codes, mass):
        """The mass, shared among the values as it was at the start."""
        starts = np.arange(0, len(self.value_masses[dim]), RANGE, dtype=np.int32)
        pieces = np.split(codes, np.searchsorted(codes, starts[1:]))
        pieces = [(start, piece) for start, piece in zip(starts.tolist(), pieces, strict=True) if len(piece)]
        scale = mass / sum(int(self.value_masses[dim].take(piece).sum()) for _, piece in pieces)
        for start, piece in pieces:
            masses = (self.value_masses[dim].take(piece) * scale).astype(np.int64)
            mass -= int(masses.sum())
            if piece is pieces[-1][1]:
                masses += mass // len(piece) + (np.arange(len(piece)) < mass % len(piece))
            yield f"sums/{dim}-{start // RANGE}/", sum_records._pack_sums(start, RANGE, piece - start, masses)


def simulate(values, spread):
    random = np.random.default_rng(0)
    draw = {"even": lambda n: random.poisson(1000, n), "long-tailed": lambda n: 500 * random.pareto(1.5, n) + 1}[spread]
    masses = np.concatenate([draw(values // 100).astype(np.int64) for _ in range(100)])
    total = int(masses.sum())
    info = TensorInfo(["a", "b", "c"], [values] * 3, total, total)
    value_masses = [masses, np.roll(masses, 1), np.roll(masses, 2)]
    tensor = SimpleNamespace(info=info, value_masses=value_masses, parts=SimpleNamespace(tuples=total))
    started = time.perf_counter()
    scanner = SimulatedScanner(tensor, None, Replay(Checkpoints()))
    next(d_cube(scanner, 1, Density.of("geo", 1, total, info.cardinalities), POLICIES["density"], Fraction(1)))
    seconds = time.perf_counter() - started - scanner.simulating
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {"seconds": seconds, "peak": peak} | {
        n: getattr(scanner, n) for n in ("passes", "values", "broadcast", "answer")
    }


def driver(data, options):
    columns = "Passes", "Seconds", "ns a value and pass", "Peak GB", "Bytes a value", "Broadcast (MB)", "Sums (MB)"
    heading("Values per dimension", "Masses", *columns)
    for values, spread in [(10**7, "even"), (10**8, "even"), (10**8, "long-tailed")]:
        run = SimpleNamespace(**json.loads(timed(sys.executable, __file__, "--simulate", values, spread).out))
        costs = run.seconds, run.seconds / run.values * 1e9, run.peak / 1e9, run.peak / values / 3
        row(f"{values:.0e}", spread, run.passes, *costs, run.broadcast / 1e6, run.answer / 1e6)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--simulate"]:
        print(json.dumps(simulate(int(sys.argv[2]), sys.argv[3])))
    else:
        main(__doc__, [driver])
