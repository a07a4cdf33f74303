"""The Motzkin-Straus cuts of Bonami, Lodi, Schweiger and Tramontani."""
