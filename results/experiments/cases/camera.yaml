# Assessed for garden.txt.
vehicle: paper
camera: {kind: frames, calibration: bluefox}
