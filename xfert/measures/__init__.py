"""Summary measures, parity exposure and fertility tables."""
