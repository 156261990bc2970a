"""What the terminal says of the actors that are closest to the known ones."""

from dcube_spark.results.result import ResultData


def lines(result: ResultData) -> list[str]:
    return []
