"""Simulated registries to try things on. They need no network.

A size and a seed go in, and patients with their life table come out. Start with `load_example`,
which has one cancer; `load_registry` has a dozen.
"""

from fpm.datasets.example import Example as Example
from fpm.datasets.example import load_example
from fpm.datasets.registry import load_registry

__all__ = ["load_example", "load_registry"]
