"""One short file for each transformation. Importing a file registers it with Pyomo."""
