"""The saved format: results as JSON and plain arrays, and back."""
