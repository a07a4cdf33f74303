"""Branch-and-price on blocks of any kind, with linking constraints and linking variables."""
