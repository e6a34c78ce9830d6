"""Linear models whose policies fix the planned variables only, and leave the adaptive ones to each
scenario. `oracle.py` puts the parts together; those that it does not replace are in `linear/`."""
