"""Branch-and-price on blocks of binaries."""
