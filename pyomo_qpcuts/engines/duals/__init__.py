"""The multipliers at an optimum, for the rows and bounds as the user wrote them."""
