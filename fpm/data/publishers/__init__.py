"""Life tables as their publishers ship them.

Paths and the keywords of `LifeTable.read` go in, and one long frame of rates comes out. Start with
`files.read_table`. For each sheet, `part.read_part` has `finding` bring the layout into long form
(`reshape`, `age_columns`, `indicators`) and pick the columns (`columns`, `rivals`), and turns the
values into rates (`rates`). Then `join.join` puts the sheets together, and `oddities` looks over
the result.
"""
