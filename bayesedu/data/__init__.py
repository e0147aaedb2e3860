"""Reading files, formulas and validation."""
