"""From the bytes of a text file or workbook to a clean grid of cells. All readers share this."""
