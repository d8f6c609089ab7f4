"""The whole run: from input files to every result that the data allow."""
