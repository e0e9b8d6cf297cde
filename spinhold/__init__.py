"""The vocabulary that the other packages share: samples, rotations, errors and input files."""
