"""Parse an R file with the rdata library, including the files that it stops at."""

import bz2
import gzip
import importlib
import lzma
import warnings
from typing import Any

from fpm.io.options import require_library

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
# R's codes for the base and empty environments, the base namespace and an unbound value.
_MARKERS = (241, 242, 250, 252)
_GLOBAL_ENVIRONMENT = 253


def parse_r(data: bytes) -> Any:
    """Return rdata's tree of the objects in a file."""
    rdata = require_library("rdata", "an R data file")
    with warnings.catch_warnings():
        # It warns when it has to tell .rds from .rda by the content.
        warnings.filterwarnings("ignore", module="rdata")
        try:
            return rdata.parser.parse_data(data)
        except ValueError as error:
            if not str(error).startswith(tuple(f"{code} " for code in _MARKERS)):
                raise
        return _parse_past_markers(data, rdata.parser.DEFAULT_ALTREP_MAP)


def _parse_past_markers(data: bytes, alternatives: Any) -> Any:
    """Read the markers that rdata does not know as the global environment.

    The ratetables of R's survival package carry a function that has them. None holds data.
    """
    base: Any = importlib.import_module("rdata.parser._xdr").ParserXDR

    class Parser(base):
        def parse_R_object(self, *args: Any, **kwargs: Any) -> Any:
            if kwargs.get("info_int") is None:
                start = self.file.tell()
                if int.from_bytes(self.file.read(4), "big") in _MARKERS:
                    self.file.seek(start)
                    self.file.write(_GLOBAL_ENVIRONMENT.to_bytes(4, "big"))
                self.file.seek(start)
            return super().parse_R_object(*args, **kwargs)

    for signature, unpacker in _UNPACKERS.items():
        if data.startswith(signature):
            data = unpacker.decompress(data)
    data = data.removeprefix(b"RDX2\n").removeprefix(b"RDX3\n").removeprefix(b"X\n")
    parser = Parser(memoryview(data), expand_altrep=True, altrep_constructor_dict=alternatives)
    return parser.parse_all()
