"""The lifted linear relaxation and the loop that cuts it."""
