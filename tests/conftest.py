import os

from hypothesis import settings

# Before anything imports matplotlib: tests open no windows.
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
