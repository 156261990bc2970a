"""Builds the page as a tree. No HTML is pasted together from strings, so a value can only ever be text."""

import math
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from dcube_spark.core import text

Child = Element | str | None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """`name` may carry classes, as in "td.number". An underscore in an attribute's name stands for a hyphen."""
    name, *classes = name.split(".")
    element = Element(name, {key.replace("_", "-"): value for key, value in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def value(raw: str, width: int = 120) -> Element:
    """A value from the input. It cannot turn the direction of the text around it, and is cut to its cell."""
    shown = text.printable(raw, width)
    return tag("bdi.value", shown, title=shown)


def table(name: str, head: Sequence[Element], rows: Iterable[Sequence[Element]]) -> Element:
    return tag(name, tag("thead", tag("tr", *head)), tag("tbody", *(tag("tr", *cells) for cells in rows)))


def meter(fraction: float) -> Element:
    bar = tag("span.meter", tag("span", style=f"width:{100 * fraction:.1f}%"))
    return tag("td.number", "100%" if fraction >= 1 else text.share(min(fraction, 0.999)), bar)


def panel(title: str, note: str | None, *body: Child) -> Element:
    return tag("div.panel", tag("h3", title), tag("p.note", note) if note else None, *body)


def brief(number: float) -> str:
    """A number in a few characters, such as 1.5M."""
    number = float(f"{number:.3g}")
    for power, suffix in ((12, "T"), (9, "B"), (6, "M"), (3, "k")):
        if 10**power <= abs(number) < 10**15:
            return f"{number / 10**power:g}{suffix}"
    return f"{number:g}"


def times(log2: float) -> str:
    """A ratio that is given by its logarithm, to three digits or as a power of ten."""
    power = log2 * math.log10(2)
    if power >= 15:
        return "10" + str(int(power)).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    ratio = float(f"{2**log2:.3g}")
    for scale, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if ratio >= scale:
            return f"{ratio / scale:g} {word}"
    return f"{ratio:,g}"
