"""Pictures of results.

A tidy frame and its `Description` go in, and matplotlib axes come out. Start with
`curves.plot_curves`.
"""
