"""Life tables, expected survival, cohorts, standards and eligibility."""
