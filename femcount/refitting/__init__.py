"""The questions that take more fits: profiles, checks and cross-validation."""
