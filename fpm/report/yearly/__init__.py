"""The files of a registry's yearly tables.

The result of `registry_tables` goes in. A tidy CSV, a workbook and a report come out. Start with
`front.save_tables`. `content` holds what all three show, so that they cannot disagree.
"""
