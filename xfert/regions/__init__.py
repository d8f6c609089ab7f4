"""Regions and small populations: adding them up, their chance, and smoothing it away."""
