"""Marks for tests whose inputs earn a warning on purpose."""

import pytest

# Arithmetic is checked on every row and time, also those that nobody should report.
beyond_follow_up = pytest.mark.filterwarnings("ignore:.*follow-up ends at:fpm.FpmWarning")
# Entry times are spread at random over follow-up, and so often fall in its first weeks.
early_entrants = pytest.mark.filterwarnings("ignore:.*enter within three months:fpm.FpmWarning")
