"""`spinhold export`: a flight as one table, in files that other tools open."""
