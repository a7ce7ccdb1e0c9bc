"""What a peak may be: isotopes, formulas, adducts and candidate names."""
