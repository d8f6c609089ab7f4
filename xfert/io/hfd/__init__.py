"""The text files of the Human Fertility Database."""
