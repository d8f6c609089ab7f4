"""Tempo adjustment, decompositions and cohort timing."""
