"""From data sets to a solved model: what is fitted, on which mesh, with which quadrature."""
