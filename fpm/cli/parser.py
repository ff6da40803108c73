"""Parse one command's flags, from the command line and from files named as ``@file``."""

import argparse
import difflib
import io
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from fpm.cli.flags import ALTERNATIVES, Flags, flag


class OneLineParser(argparse.ArgumentParser):
    """Gives one line for a mistake."""

    def error(self, message: str) -> NoReturn:
        """Exit with status 2."""
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"fpm-survival: error: {message}{stop} See {self.prog} --help.\n")


class Command(OneLineParser):
    """The parser of one command. Flags that are left out are absent from its result.

    It reads files of flags itself. argparse's own reader would take a value such as ``@ward`` for
    a file, and would add to a repeatable flag where the command line should override it.

    Attributes
    ----------
    flags : dict
        The action of each flag.
    needed : dict
        The keywords that must be given somewhere, and how to name each to the user.
    fallbacks : dict
        The values of keywords that are given nowhere.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **keywords)
        self.flags: dict[str, argparse.Action] = {}
        self.needed: dict[str, str] = {}
        self.fallbacks: dict[str, Any] = {}

    def add(self, keyword: str, group: Any = None, **how: Any) -> None:
        """Add the flag of a keyword. `how` is as for `add_argument`."""
        action = (group or self).add_argument(flag(keyword), **how)
        self.flags |= dict.fromkeys(action.option_strings, action)

    def add_table(self, title: str, table: Flags) -> Any:
        """Add a table of flags under a title, and return their group."""
        group = self.add_argument_group(title)
        for keyword, (kind, name, text) in table.items():
            self.add(keyword, group, type=kind, metavar=name, help=text)
        return group

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the files in turn, and then the command line."""
        given, unknown = dict(self.fallbacks), []
        for words, place in self._layers(args or ()):
            self._refuse_misspelt(words, place)
            parsed, rest = super().parse_known_args(words)
            given = _overridden(given, vars(parsed))
            unknown += rest
        if absent := [name for keyword, name in self.needed.items() if keyword not in given]:
            self.error(f"the following arguments are required: {', '.join(absent)}")
        namespace = namespace or argparse.Namespace()
        vars(namespace).update(given)
        return namespace, unknown

    def _layers(
        self, words: Sequence[str], within: tuple[Path, ...] = ()
    ) -> Iterator[tuple[list[str], str]]:
        """Yield the words of each file that `words` name, and then the rest, with their place."""
        own: list[str] = []
        for before, word in zip(["", *words], words, strict=False):
            is_value = before in self.flags and self.flags[before].nargs != 0
            # A patient file's own name may begin with @.
            if is_value or not word.startswith("@") or Path(word).exists():
                own.append(word)
                continue
            path = Path(word[1:]).expanduser()
            if path.resolve() in map(Path.resolve, within):
                self.error(f"the file of flags {str(path)!r} includes itself")
            yield from self._layers(self._read(path), (*within, path))
        yield own, f" (in {str(within[-1])!r})" if within else ""

    def _read(self, path: Path) -> list[str]:
        try:
            lines = path.read_text(encoding="utf-8-sig").splitlines()
        except OSError as error:
            self.error(f"cannot read the file of flags {str(path)!r}: {error.strerror}")
        except UnicodeDecodeError:
            self.error(f"cannot read the file of flags {str(path)!r}: save it as text in UTF-8")
        words: list[str] = []
        for number, line in enumerate(lines, 1):
            try:
                words += _words_in(line)
            except ValueError:
                self.error(
                    f"line {number} of {str(path)!r} has a quotation mark that is not closed"
                )
        return words

    def _refuse_misspelt(self, words: Sequence[str], place: str) -> None:
        known = [*self.flags, "--help"]
        for word in words:
            if word.startswith("--") and word != "--" and (name := word.split("=")[0]) not in known:
                close = difflib.get_close_matches(name, known, n=1)
                offer = "".join(f"; did you mean {each}?" for each in close)
                self.error(f"there is no flag {name}{place}{offer}")


def _words_in(line: str) -> Iterator[str]:
    """Split a line as a shell does, but leave backslashes alone, for the paths of Windows."""
    line = line.rstrip().removesuffix(" \\")
    stream = io.StringIO(line)
    lexer = shlex.shlex(stream, posix=True)
    # shlex would also begin a comment in the middle of a word, as in ward#2.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    while not line[stream.tell() :].lstrip().startswith("#"):
        if (word := lexer.get_token()) is None:
            return
        yield word


def _overridden(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    replaced = {name for names in ALTERNATIVES if later.keys() & names for name in names}
    merged = {name: value for name, value in earlier.items() if name not in replaced} | later
    # Labels are overridden column by column.
    for name in earlier.keys() & later.keys():
        if name.endswith("labels"):
            merged[name] = earlier[name] + later[name]
    return merged
