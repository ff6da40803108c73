"""Multiple imputation of a categorical column, and Rubin's rules.

A `Cohort` goes into `impute`, and completed cohorts come out. Their results or fits go into `pool`,
and one of the same kind comes out. Start with `front`. `filling` finds the gaps, `grouping` and
`drawing` fit and draw, and `rubin` pools.
"""
