"""Reading tables in three steps: a file to cells, cells to a tidy frame, and that to a dataset."""
