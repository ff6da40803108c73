"""R's .rda, .RData and .rds files.

A path goes in, and a reader for each data frame or ratetable comes out. Start with `tables.read_r`.
"""

from fpm.io.formats.r.tables import read_r

__all__ = ["read_r"]
