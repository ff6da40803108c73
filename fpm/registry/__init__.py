"""A registry's yearly tables: survival by site, group and period, under rules for thin cells.

A `Cohort` goes in, and `Estimates` with a status and a reason in every row come out. Start with
`front.registry_tables`. `sites`, `periods` and `series` lay out the cells, `cell` and `fallbacks`
estimate one under the `rules`, and `index` and `disclosure` finish the table. `pooling` joins the
tables of several imputations.
"""
