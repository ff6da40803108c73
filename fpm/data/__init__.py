"""Cohorts, life tables and standards.

Users' frames go in. `Records` of validated follow-up, a `Mortality` table and `Shares` come out,
behind the public `Cohort`, `LifeTable` and `Standard`. Start with `records.Records`.
"""
