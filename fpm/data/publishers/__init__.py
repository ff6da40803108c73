"""Life tables as their publishers ship them.

Paths and the keywords of `LifeTable.read` go in, and one long frame of rates comes out. Start with
`files.read_parts`, and go on to `join.join`.
"""
