"""Birth histories of single women: tabulating them, measuring them and simulating them."""
