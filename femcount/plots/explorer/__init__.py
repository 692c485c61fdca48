"""The interactive page: one file with its data, its style and its scripts.

`atlas` and `series` turn a result into plain data, which `map.js` and `series.js` draw.
"""
