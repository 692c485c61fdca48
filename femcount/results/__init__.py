"""Fitted models: prediction, diagnostics, pictures, reports and files."""
