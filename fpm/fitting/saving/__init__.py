"""Saved models.

The parts of a fit go in and a JSON file comes out, and the reverse. Start with `document`, which
says what a file holds. `old_pickles` opens the fits that version 0.1.0 pickled.
"""
