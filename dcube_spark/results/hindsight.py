"""Sets the blocks of a search beside what is known from before: a baseline, and a file of decisions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dcube_spark.results.baseline import Baseline
from dcube_spark.results.block import Block
from dcube_spark.results.case import Case
from dcube_spark.results.decisions import DecisionsFile
from dcube_spark.results.finding import Finding
from dcube_spark.results.likeness import Roster
from dcube_spark.results.precedents import Precedents
from dcube_spark.results.result import ResultData
from dcube_spark.results.suspects import Suspects


class Hindsight:
    def __init__(self, baseline: Baseline | None, decisions: DecisionsFile | None, actor: str) -> None:
        self._baseline, self._decisions, self._dismissed = baseline, decisions, list[dict[str, Any]]()
        self.precedents = Precedents(decisions.decisions if decisions else (), actor)

    def to_show(self, groups: Sequence[Case | Finding]) -> list[int]:
        """The places of the groups that are not dismissed. The others are counted, and are not gone."""
        shown = []
        for place, group in enumerate(groups):
            if not (self.precedents.standing and self.precedents.hides(roster := Roster.of(group))):
                shown.append(place)
                continue
            ruling = self.precedents.ruling(roster) or {}
            self._dismissed.append({"summary": group.summary, "actors": len(roster.actors)} | ruling)
            if self._baseline is not None:
                self._baseline.marked(group)
        return shown

    def marked(self, result: ResultData) -> ResultData:
        """The result with what is new, has grown and is gone, and with what was decided."""
        if self._baseline is not None:
            result = replace(result, blocks=list(map(self._baseline.marked, result.blocks)))
            result = replace(result, gone=self._baseline.gone())
        if self._decisions is not None:
            blocks = list(map(self._with_ruling, result.blocks))
            result = replace(result, blocks=blocks, decisions=self._decisions.text, dismissed=self._dismissed)
        return result

    def _with_ruling(self, block: Block) -> Block:
        return (
            replace(block, decision=self.precedents.ruling(Roster.of(block))) if isinstance(block, Suspects) else block
        )
