"""Estimate where and when events happen."""
