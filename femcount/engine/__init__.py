"""The one mode finder, Laplace criterion, search over the weights and refinement loop."""
