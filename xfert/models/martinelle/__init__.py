"""The cohort×parity convolution model of Martinelle (1989)."""
