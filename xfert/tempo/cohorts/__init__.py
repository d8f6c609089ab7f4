"""Cohort timing: postponement, recuperation, and what they did to the period TFR."""
