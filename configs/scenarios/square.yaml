# The paper's flight: a motor stops at 3 m, then nine setpoints on a 2 m square, then a landing.
version: 1
task: square
