"""What is flown or timed. `catalogue.py` lists it all."""
