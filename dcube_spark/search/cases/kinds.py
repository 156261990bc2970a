"""Works out what kind of thing each column says. Its values decide, and its name only where they leave it open."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.census import Usual
from dcube_spark.search.cases.facets import BORN, HOW, WHAT, WHO, Facet

_WORDS = {
    WHO: "device card fingerprint phone cookie agent browser imei install token iban funder referrer referral asn isp "
    "country city region zip postcode address email mail lang language locale version platform os model",
    WHAT: "product item listing url uri path page link hashtag tag domain target merchant seller shop sku video post",
    HOW: "event action type status result outcome method rating stars kind level protocol code",
}
_PLACE = "lat lon lng latitude longitude"
_DESTINATION = "dst dest destination resp server target"
LABEL, ANOTHER_TIME = "it looks like a label", "it is another time"
_CALENDAR = "year month week weekday day hour minute"
_LABELS = (
    "label labels fraud fraudulent abuse abusive abuser spam spammer bot sybil banned malicious fake truth anomaly"
)
# The words that may stand beside one of those, as in is_fraud or ground_truth.
_BESIDE_A_LABEL = "is was has flag flagged known confirmed ground true class account user"
_BIRTH = "signup signed created creation registered registration joined born opened first since"
# A column with so few values says how something was done. One with some more does, if another column says what.
_FEW, _SOME = 12, 64
# Stickiness between these two is unclear. So is any, if fewer than this share of the actors come back.
_LOOSE, _STICKY, _RETURNING = 0.25, 0.75, 0.05


def words_of(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def has_word(name: str, words: str) -> bool:
    return not words_of(name).isdisjoint(words.split())


def named_kind(name: str) -> str | None:
    return next((kind for kind, words in _WORDS.items() if has_word(name, words)), None)


def looks_like_a_label(name: str, values: int) -> bool:
    words = words_of(name) - set(_BESIDE_A_LABEL.split())
    return values <= _SOME and bool(words) and words <= set(_LABELS.split())


def with_kinds(
    facets: Sequence[Facet], usual: Sequence[Usual], given: Mapping[str, str]
) -> tuple[list[Facet], dict[str, str]]:
    """The facets with their kinds, which is empty for one that is not used. And why each column is left out."""
    left_out, kinds = dict[str, str](), dict(given)
    own = [(facet, its) for facet, its in zip(facets, usual, strict=True) if facet.form not in forms.DERIVED]
    largest = max((its.values for f, its in own if not f.kind and _unnamed_kind(f, its) == WHAT), default=0)
    for facet, its in own:
        if facet.kind or facet.column in given:
            continue
        if why := _why_useless(facet, its):
            left_out[facet.column] = why
        else:
            kinds[facet.column] = _kind_of(facet, its, largest)
    has_birth = BORN in kinds.values()

    def kind(facet: Facet, its: Usual) -> str:
        if its.values < 2 and facet.form not in forms.PARTIES:
            return ""
        if facet.form in forms.FIRSTS:
            return "" if has_birth else BORN
        return facet.kind or kinds.get(facet.column, "")

    return [replace(facet, kind=kind(facet, its)) for facet, its in zip(facets, usual, strict=True)], left_out


def _why_useless(facet: Facet, usual: Usual) -> str | None:
    if usual.values < 2:
        return "it has only one value" if usual.values else "it is empty"
    if looks_like_a_label(facet.column, usual.values):
        return LABEL
    if facet.form == forms.CLOCK or (facet.is_of_rows and facet.column.lower() in _CALENDAR.split()):
        return ANOTHER_TIME
    if facet.form == forms.TIME:
        is_birth = usual.is_constant and (
            _has_returners(usual) or not facet.is_of_rows or has_word(facet.column, _BIRTH)
        )
        return None if is_birth or (has_word(facet.column, _BIRTH) and usual.loyalty > _STICKY) else ANOTHER_TIME
    if facet.form in (forms.PLAIN, forms.WHOLE, forms.TEXT) and usual.sharers.max() == 1:
        return "it is a row id" if usual.rows.max() == 1 and facet.form != forms.TEXT else "no two actors share a value"
    return None


def _has_returners(usual: Usual) -> bool:
    return usual.returning >= _RETURNING * usual.actors


def _kind_of(facet: Facet, usual: Usual, largest: int) -> str:
    kind = _unnamed_kind(facet, usual)
    if facet.form not in (forms.PLAIN, forms.WHOLE):
        return kind
    named = named_kind(facet.column)
    is_clear = _has_returners(usual) and not _LOOSE < usual.stickiness < _STICKY and not usual.is_personal
    if named and (not is_clear or (kind != WHO and named != WHO)) and (named != HOW or usual.values <= _SOME):
        return named
    return HOW if kind == WHAT and usual.values <= _SOME < largest else kind


def _unnamed_kind(facet: Facet, usual: Usual) -> str:
    if facet.form in (forms.ADDRESS, forms.MAIL):
        return WHAT if has_word(facet.column, _DESTINATION) else WHO
    if facet.form in (forms.TIME, forms.NUMBER):
        return BORN if facet.form == forms.TIME else WHO if has_word(facet.column, _PLACE) else HOW
    if usual.values <= _FEW:  # A country or a plan describes the actor, and an office has the same of those too.
        return WHO if not facet.is_of_rows or (_has_returners(usual) and usual.stickiness > _STICKY) else HOW
    if facet.form == forms.TEXT:
        return WHO if _has_returners(usual) and usual.stickiness > _STICKY and not usual.is_personal else WHAT
    if not _has_returners(usual):
        return WHO if usual.is_personal or not facet.is_of_rows else WHAT
    # Most links have one poster too, but nobody keeps to one.
    return WHO if usual.stickiness > (_LOOSE if usual.is_personal else 1 / 2) or not facet.is_of_rows else WHAT
