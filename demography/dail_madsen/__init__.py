"""The Dail-Madsen open-population model of counts."""
