"""McDonald and Kippen's projection of women by age, parity and time since the last birth."""
