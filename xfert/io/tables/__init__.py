"""Tables as statistical offices and spreadsheets lay them out."""
