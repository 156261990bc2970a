"""Joins the files in assets/ into a page's one style and one script. They are read in a way that works from a zip."""

import re
from functools import cache
from importlib import resources

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


@cache
def style(*names: str) -> str:
    """The style sheets, without their indents."""
    return re.sub(r"\n +", " ", "".join(map(_read, names)))


@cache
def script(entry: str) -> str:
    """The module `entry` after all that it imports.

    A page that loads nothing cannot import. So the modules are put in one scope, where each name must be unique.
    """
    sources: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in sources:
            source = _read(name)
            for imported in _IMPORT.findall(source):
                add(imported)
            sources[name] = _EXPORT.sub("", _IMPORT.sub("", source))

    add(entry)
    return "\n".join(sources.values())


def _read(name: str) -> str:
    """Any line ends become the one that a browser hashes a script with."""
    file = resources.files("dcube_spark") / "report" / "assets" / name
    return file.read_bytes().decode().replace("\r\n", "\n")
