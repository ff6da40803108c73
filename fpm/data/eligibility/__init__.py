"""The registries' rules for who is analysed.

A frame of tumours goes in, and the eligible rows and a table of exclusions come out. Start with
`prepare.prepare`.
"""
