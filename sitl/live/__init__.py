"""`spinhold-sitl serve`: a simulated vehicle that other people's programs fly in real time."""
