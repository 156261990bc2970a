"""The names of time zones that logs write in place of an offset."""

# Each stands for one offset, in hours, since summer time has a name of its own.
_OFFSETS = {
    -10: "hst, hawaiian standard time",
    -9: "akst, alaskan standard time",
    -8: "pst, akdt, pacific standard time, alaskan daylight time",
    -7: "mst, pdt, mountain standard time, pacific daylight time",
    -6: "cst, mdt, central standard time, mountain daylight time",
    -5: "est, cdt, eastern standard time, central daylight time",
    -4: "edt, eastern daylight time",
    -3: "adt, brt",
    0: "ut, wet, gmt standard time, coordinated universal time",
    1: "cet, met, mez, bst, west, wat, gmt daylight time, gmt summer time, w. europe standard time, "
    "romance standard time, central europe standard time, central european standard time",
    2: "cest, mest, mesz, eet, sast, cat, w. europe daylight time, romance daylight time, "
    "central europe daylight time, central european daylight time",
    3: "eest, msk, eat, idt",
    5: "pkt",
    5.5: "ist, india standard time",
    7: "wib, ict",
    8: "hkt, sgt, awst, china standard time",
    9: "jst, kst, tokyo standard time, korea standard time",
    9.5: "acst",
    10: "aest, aus eastern standard time",
    10.5: "acdt",
    11: "aedt, aus eastern daylight time",
    12: "nzst",
    13: "nzdt",
}
SECONDS_AHEAD = {name: int(hours * 3600) for hours, names in _OFFSETS.items() for name in names.split(", ")}
# The names that several zones share, with the one that dcube takes.
SHARED = {"cst": "North America's central time, not China's", "ist": "India's time, not Israel's or Ireland's"}
