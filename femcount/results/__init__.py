"""Fitted models, as users hold them."""
