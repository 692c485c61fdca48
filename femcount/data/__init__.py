"""Counts and events, as the observations that models are fitted to."""
