"""Vision and the flight log, in a process of their own, where neither can hold up or end the control loop."""
