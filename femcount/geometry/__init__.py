"""Domains, projection, meshes, point location and clipped quadrature."""
