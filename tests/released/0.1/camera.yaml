# The paper's frame camera. Its centre, mounting direction and height are our assumptions.
version: 1
resolution: [376, 240]
focal_px: [235.0, 235.0]
centre_px: [187.5, 119.5]
model: radtan
distortion: [-0.30, 0.094, 0.0, 0.0]
body_from_camera: [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
position_m: [0.07, 0.0, 0.03]
