"""Lexis shapes, rates, age groups, and the tabulation of birth histories."""
