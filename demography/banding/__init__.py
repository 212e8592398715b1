"""Trends in survival from band recoveries (Franklin, Anderson and Burnham 2002)."""
