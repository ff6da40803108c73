"""Parse an R file with the rdata library. This is the one place that uses its private parser.

rdata's public function stops at the function that a ratetable carries, and takes minutes over a
few million strings. It has no hook for either, so its parser of R's usual format is extended.
"""

import bz2
import functools
import gzip
import importlib
import lzma
import struct
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from fpm.io.options import require_library

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_INTEGER, _TWO_INTEGERS = struct.Struct(">i"), struct.Struct(">ii")
_HAS_ATTRIBUTES = 1 << 9

# R's codes for kinds of object, from the manual R Internals.
_STRINGS, _RAW = 16, 24
# The base and empty environments, the base namespace and an unbound value.
_MARKERS = (241, 242, 250, 252)
# A package and a namespace, which later objects can refer to.
_NAMED_ENVIRONMENTS = (248, 249)
# Within byte code, these kinds are announced and have no flags of their own.
_WITHOUT_FLAGS = (2, 6, 21, 239, 240, 243, 244)


@dataclass
class Strings:
    """A character vector: its distinct elements as (encoding flags, bytes), and their places."""

    distinct: list[tuple[int, bytes | None]]
    places: list[int]


def parse_r(data: bytes) -> Any:
    """Return rdata's tree of the objects in a file."""
    public = require_library("rdata", "an R data file").parser
    for signature, unpacker in _UNPACKERS.items():
        if data.startswith(signature):
            data = unpacker.decompress(data)
    stream = data.removeprefix(b"RDX2\n").removeprefix(b"RDX3\n")
    usual = public.DEFAULT_ALTREP_MAP
    written = functools.partial(_numbers_as_text, usual[b"deferred_string"])
    compact_forms = {**usual, b"deferred_string": written}
    if not stream.startswith(b"X\n"):
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        return public.parse_data(data, altrep_constructor_dict=compact_forms, extension=extension)
    parser = _extended_parser(public)(
        memoryview(stream)[2:],
        expand_altrep=True,
        altrep_constructor_dict=compact_forms,
    )
    return parser.parse_all()


def strings_of(node: Any) -> Strings:
    """Return the elements of a character vector, whichever parser read it."""
    if isinstance(node.value, Strings):
        return node.value
    return Strings([(each.info.gp, each.value) for each in node.value], [*range(len(node.value))])


def _numbers_as_text(write: Any, state: Any) -> tuple[Any, Strings]:
    """Expand R's as.character(numbers), writing each distinct number once and keeping NA."""
    numbers, penalty = state.value
    places, distinct = pd.factorize(np.ma.filled(numbers.value.astype(float), np.nan))
    info, texts = write(replace(state, value=(replace(numbers, value=distinct), penalty)))
    return info, Strings([*((0, text.value) for text in texts), (0, None)], places.tolist())


@functools.cache
def _extended_parser(public: ModuleType) -> type:
    base: Any = importlib.import_module("rdata.parser._xdr").ParserXDR

    def node(kind: str, value: Any = None, attributes: Any = None) -> Any:
        info = public.RObjectInfo(public.RObjectType[kind], False, bool(attributes), False, 0, 0)
        return public.RObject(info, value, attributes, None, None)

    class ExtendedParser(base):
        def parse_int(self) -> int:
            return _INTEGER.unpack(self.file.read(4))[0]

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            if info_int not in _WITHOUT_FLAGS:
                flags = self.parse_int()
                if (found := self._special(flags, references)) is not None:
                    return found
                self.file.seek(-4, 1)
            return super().parse_R_object(references, bytecode_rep_list, info_int)

        def _special(self, flags: int, references: list[Any]) -> Any:
            """Read strings in bulk, and pass over what holds no data. None for other objects."""
            kind = flags & 0xFF
            if kind in _MARKERS:
                return node("GLOBALENV")
            if kind in _NAMED_ENVIRONMENTS:
                self.parse_int()
                self._strings()
                references.append(node("GLOBALENV"))
                return references[-1]
            if kind not in (_STRINGS, _RAW):
                return None
            value = self._strings() if kind == _STRINGS else self.file.read(self.parse_int())
            attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            return node("STR" if kind == _STRINGS else "RAW", value, attributes)

        def _strings(self) -> Strings:
            read, unpack = self.file.read, _TWO_INTEGERS.unpack
            seen: dict[tuple[int, bytes | None], int] = {}
            places = []
            for _ in range(self.parse_int()):
                flags, length = unpack(read(8))
                element = (flags >> 12, read(length) if length >= 0 else None)
                places.append(seen.setdefault(element, len(seen)))
            return Strings(list(seen), places)

    return ExtendedParser
