"""One reader for each file format.

A path and its `Options` go in, and tables of cleaned columns come out. `fpm.io.read` chooses the
reader; `delimited` is the one to read first.
"""
