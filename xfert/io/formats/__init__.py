"""Formats that describe themselves, so that their layout need not be guessed."""
