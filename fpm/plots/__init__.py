"""Pictures of results.

A tidy frame and its `Description` go in, and matplotlib axes come out. Start with
`curves.plot_curves`. `layout` picks the rows, `words` names them and `style` dresses the axes.
"""
