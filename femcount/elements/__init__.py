"""Finite elements, the spaces that they span, and mass and penalty matrices."""
