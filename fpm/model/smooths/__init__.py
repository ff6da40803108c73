"""Penalised smooths of the log excess hazard, and the automatic model that is made of them.

A formula and a `Sample` go in, and a fitted `HazardModel` comes out. Start with `terms`, which
reads the formula, and go on to `layout` and `laml`. The automatic model starts at `averaged`.
"""
