"""Run the command as ``python -m fpm``."""

from fpm.cli import main

raise SystemExit(main())
