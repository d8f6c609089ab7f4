"""The models of Martinelle, Feeney, and McDonald and Kippen, and simulation."""
