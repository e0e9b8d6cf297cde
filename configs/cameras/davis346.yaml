# A DAVIS346 behind a lens with the frame camera's field of view. The lens is our assumption.
version: 1
resolution: [346, 260]
focal_px: [222.0, 222.0]
centre_px: [172.5, 129.5]
model: radtan
distortion: [-0.30, 0.094, 0.0, 0.0]
body_from_camera: [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
position_m: [0.07, 0.0, 0.03]
