"""From a user's frame to validated follow-up.

A frame and the keywords of `Cohort` go in, and `fpm.data.records.Records` come out, behind the
public `Cohort`. Start with `front.Cohort`, and go on to `reading.read_records`.
"""

from fpm.data.cohort.front import Cohort, cohort_of, records_of, require_cohort

__all__ = ["Cohort", "cohort_of", "records_of", "require_cohort"]
