"""The command ``fpm-survival``.

Flags go in, from the command line or from files. Text in the terminal and an exit status come out,
beside the files that `fpm.report` writes. Start with `run`. `flags` lists the flags, `arguments`
gives them to the commands, `translate` turns them into settings, and `spelling` writes the options
that a message recommends as flags again.
"""

import io
import os
import sys
from collections.abc import Sequence

from fpm.cli.arguments import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments. The default is those of the process.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error. Bad flags exit with 2.
    """
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console in a legacy code page must not turn a group's name into a crash.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Imported late, so that --help does not wait for pandas.
        from fpm.cli.run import run

        return run(arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader left, as `head` does, after the files were written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
