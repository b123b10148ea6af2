"""The readers of tracking files; `pygrav.formats.batch` has their contract."""

import importlib
import importlib.util
from types import ModuleType

from pygrav.formats.source import Source

# Plain tables come last: they are the least particular about what they recognise.
_READERS = ("sp3", "level1b", "graz", "champ", "rinex", "clock", "antex", "plain")


def find_reader(source: Source) -> ModuleType | None:
    """The module that recognises the content of `source`, if any does."""
    for name in _READERS:
        if not importlib.util.find_spec(f"pygrav.formats.{name}"):
            continue
        reader = importlib.import_module(f"pygrav.formats.{name}")
        if hasattr(reader, "recognises") and reader.recognises(source):
            return reader
    return None
