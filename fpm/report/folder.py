"""Put a set of files into a folder: all of them or none, and never in place of an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from fpm.advice import advice
from fpm.errors import FpmError, listing


def require_room(folder: Path, names: Iterable[str], inputs: Iterable[str], force: bool) -> None:
    """Refuse a folder that holds earlier output, or in which output would replace an input."""
    if blocker := next((p for p in (folder, *folder.parents) if p.is_file()), None):
        raise FpmError(f"{str(blocker)!r} is a file. " + advice("Name a folder with {out}."))
    existing = [folder / name for name in names if (folder / name).exists()]
    sources = [path for name in inputs if (path := Path(name).expanduser()).exists()]
    for path in existing:
        if path.is_dir() or any(path.samefile(source) for source in sources):
            raise FpmError(
                f"{str(path)!r} is an input or a folder. " + advice("Choose another {out}.")
            )
    if existing and not force:
        raise FpmError(
            f"{str(folder)!r} already holds {listing((path.name for path in existing), write=str)}"
            + advice(". Choose another {out}, or replace them with {force}.")
        )


def write_all(folder: Path, contents: Mapping[str, bytes | None]) -> list[Path]:
    """Replace the named files, or leave the folder as it was. Return the files written.

    A file whose content is None is removed, so that it cannot pass for part of the new output.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    moves: list[tuple[Path, Path]] = []
    target, aside = folder, None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        aside = Path(tempfile.mkdtemp(dir=folder, prefix=".fpm-"))
        new = {name: content for name, content in contents.items() if content is not None}
        for name, content in new.items():
            target = folder / name
            (aside / f"new-{name}").write_bytes(content)
        # Every old file moves first: one that is locked is found before any new one is in place.
        steps = [(n, folder / n, aside / n) for n in contents if os.path.lexists(folder / n)]
        steps += [(name, aside / f"new-{name}", folder / name) for name in new]
        for name, source, destination in steps:
            target = folder / name
            os.replace(source, destination)
            moves.append((source, destination))
    except BaseException as error:
        restored = _undo(moves)
        if restored:
            _tidy(aside, made)
        if not isinstance(error, OSError):
            raise
        state = "No file was changed."
        if not restored:
            state = f"Some earlier files could not be put back, and are in {str(aside)!r}."
        raise FpmError(
            f"Could not write {str(target)!r}: {error.strerror or error}. {state} "
            + advice("If it is open in another program, close it. Otherwise choose another {out}.")
        ) from error
    _tidy(aside, [])
    return [folder / name for name in new]


def _undo(moves: list[tuple[Path, Path]]) -> bool:
    restored = True
    for source, destination in reversed(moves):
        try:
            os.replace(destination, source)
        except OSError:
            restored = False
    return restored


def _tidy(aside: Path | None, made: list[Path]) -> None:
    if aside is not None:
        shutil.rmtree(aside, ignore_errors=True)
    for path in made:
        with suppress(OSError):
            path.rmdir()
