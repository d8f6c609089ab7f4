"""The pictures of `ds.fert.plot`. matplotlib is imported only when one is drawn."""
