"""The charts, which leather draws as plain SVG."""

import math
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import leather
import numpy as np

from dcube_spark.report.markup import brief, tag

_BLOCK, _OTHER, _INK = "#c2410c", "#b6c0cc", "#475569"
_MOST_POINTS = 200
_WIDTH = 520


class _Unnamed:
    """The page has its own legends."""

    def legend_to_svg(self, series: Any, palette: Any) -> list[Any]:
        return []


class _Line(_Unnamed, leather.Line):  # type: ignore[misc]
    pass


class _Dots(_Unnamed, leather.Dots):  # type: ignore[misc]
    pass


class _Spans(_Unnamed, leather.Shape):  # type: ignore[misc]
    """Columns on an axis from 0 to 100. Each is wide and tall enough to see, however many there are."""

    def __init__(self, color: str, spans: int) -> None:
        self._color, self._spans = color, spans

    def validate_series(self, series: Any) -> None:
        pass

    def to_svg(self, width: float, height: float, x_scale: Any, y_scale: Any, series: Any, palette: Any) -> Element:
        unit = float(y_scale.project(1, 0, height))  # The scale starts at 0, and its decimal arithmetic is slow.
        tops = ((d.x * width / 100, height - max(d.y * unit, 1)) for d in series.data())
        path = "".join(f"M{x:.1f} {height:.1f}V{top:.1f}" for x, top in tops)
        return tag("path", d=path, stroke=self._color, stroke_width=f"{max(width / self._spans, 2):.1f}")


def mass_over_time(start: int, step: int, whole: Sequence[float], in_block: Sequence[float]) -> Element:
    """A block's mass in each span of time, in front of the whole input's."""
    # The axis is in percent, since leather would stretch any other to a round length.
    chart, middles = leather.Chart(), [100 * (n + 0.5) / len(whole) for n in range(len(whole))]
    for color, masses in ((_OTHER, whole), (_BLOCK, in_block)):
        if points := [(x, mass) for x, mass in zip(middles, masses, strict=True) if mass]:
            chart.add_series(leather.Series(points), _Spans(color, len(whole)))
    length = step * len(whole)
    unit, shown = ("D", slice(None)) if length > 5 * 86400 else ("m", slice(5, None))
    if length <= 600:
        unit, shown = "s", slice(11, None)

    def date(percent: float) -> str:
        when = np.datetime64(start + int(percent * len(whole) / 100) * step, "s")
        return str(when.astype(f"datetime64[{unit}]"))[shown].replace("T", " ")

    ticks = sorted({middles[int(len(whole) * fraction)] for fraction in (0.05, 0.35, 0.65, 0.95)})
    chart.add_x_scale(0, 100)
    chart.add_x_axis(ticks, _labels(date))
    return _drawn(chart, 0, max(whole), "The block's mass over time")


def peeling(trace: Sequence[Sequence[float]], values: int, density: float) -> Element:
    """Density against the number of values left, on a log scale, with the block itself marked."""
    points = [(-math.log10(left), rated) for left, rated in trace if left and math.isfinite(rated)]
    if len(points) > _MOST_POINTS:
        step = len(points) // _MOST_POINTS + 1
        points = [max(points[n : n + step], key=lambda point: point[1]) for n in range(0, len(points), step)]
    chosen = (-math.log10(values), density)
    chart = leather.Chart()
    if points:
        chart.add_series(leather.Series(points), _Line(_INK))
    chart.add_series(leather.Series([chosen]), _Dots(_BLOCK, 6))
    xs, ys = zip(*points, chosen, strict=True)
    left, right = min(xs) - 0.1, max(xs) + 0.1
    steps = (1,) if right - left > 2.5 else (1, 2, 5)
    ticks = [x for power in range(11) for n in steps if left <= (x := -math.log10(n * 10**power)) <= right]
    chart.add_x_scale(left, right)
    chart.add_x_axis(ticks or [chosen[0]], _labels(lambda x: brief(10**-x)), "values left")
    return _drawn(chart, min(*ys, 0), max(ys), "Density along the peeling")


def _labels(spell: Callable[[float], str]) -> Callable[[Any, int, int], str]:
    return lambda tick, index, count: spell(float(tick))


def _drawn(chart: Any, low: float, high: float, description: str) -> Element:
    rough = (high - low or 1) / 4
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(n * power for n in (1, 2, 5, 10, 20) if n * power >= rough)
    ticks = [n * step for n in range(math.floor(low / step), math.floor(high / step) + 2)]
    chart.add_y_scale(min(ticks[0], low), ticks[-1])
    chart.add_y_axis(ticks, _labels(brief))
    group = chart.to_svg_group(_WIDTH, 250)
    # The view leaves out most of leather's margins.
    return tag("svg.chart", group, viewBox=f"14 26 {_WIDTH - 10} 210", role="img", aria_label=description)
