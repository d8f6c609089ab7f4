"""Feeney's (1983) population dynamics from parity progression, and Lotka's beside them."""
