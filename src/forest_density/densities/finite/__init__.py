"""Imputing and drawing from tables of chances, where every variable has a few values, as genotypes do."""
