"""Write and read the file of a saved model."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

from fpm.errors import FpmError, warn
from fpm.fitting.record import Record
from fpm.fitting.saving.document import VERSION, from_document, to_document
from fpm.postestimation.fitted import Fitted

FORMAT = "fpm-model"
MOST_BYTES = 200_000_000


def write_model(path: Path, fitted: Fitted, record: Record, overwrite: bool) -> None:
    """Write to a temporary file and rename it, so that no reader sees half a model."""
    if not fitted.converged:
        raise FpmError("This fit did not converge, so it is not saved. See fit.notes for why.")
    model = to_document(fitted, record)
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(model), "model": model}
    text = json.dumps(document, allow_nan=False)
    if len(text) > MOST_BYTES:
        raise FpmError(
            f"The model would take {len(text):,} bytes; the limit is {MOST_BYTES:,}. Fit with a "
            "life table cut to the years and strata in use."
        )
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if not overwrite:
            _guard_existing(path)
        with temporary.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise FpmError(
            f"Cannot write {str(path)!r}: {error.strerror}. Check the folder."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def read_model(path: Path) -> tuple[Fitted, Record]:
    """Read a saved model, or say why it cannot be trusted."""
    name = repr(str(path))
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise FpmError(f"{name} has {size:,} bytes; the limit for a model is {MOST_BYTES:,}.")
        content = path.read_bytes()
    except OSError as error:
        raise FpmError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    remedy = "Get a fresh copy, written by fit.save()."
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise FpmError(f"{name} is damaged, or is not a saved fpm model. {remedy}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FpmError(f"{name} is not a saved fpm model. {remedy}")
    version: Any = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FpmError(
            f"{name} was saved by a newer fpm, in format version {version}; this one reads "
            f"up to version {VERSION}. Upgrade fpm-survival."
        )
    try:
        if version not in range(1, VERSION + 1) or document["sha256"] != _checksum(
            document["model"]
        ):
            raise FpmError("its content does not match its checksum or version")
        return from_document(document["model"], version)
    except FpmError as error:
        raise FpmError(f"{name} is damaged or was edited: {error}. {remedy}") from error
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        raise FpmError(f"{name} is damaged: a part is missing or malformed. {remedy}") from error


def _checksum(model: Any) -> str:
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()


def _guard_existing(path: Path) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    with path.open("rb") as file:
        is_model = FORMAT.encode() in file.read(100)
    if not is_model:
        raise FpmError(
            f"{str(path)!r} exists and is not a saved model. Choose another name, or pass "
            "overwrite=True."
        )
    warn(f"Replacing the model saved in {str(path)!r}. Pass overwrite=True to do so quietly.")
