"""Saves a result with its report."""

from collections.abc import Mapping

from dcube_spark.report.page import render
from dcube_spark.results import stored
from dcube_spark.results.result import ResultData
from dcube_spark.storage.location import Location


def save(result: ResultData, target: Location, overwrite: bool, extras: Mapping[str, bytes] = {}) -> None:
    tuples = result.tuples_to_save()
    stored.save(result, target, overwrite, tuples, {stored.REPORT: render(result).encode(), **extras})
