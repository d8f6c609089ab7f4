"""Birth histories: their data model, and the reader for survey and register files."""
