"""Standard populations.

Shares, or the name of a standard, go in. `Shares` come out, behind the public `Standard`. Start
with `front.Standard`.
"""
