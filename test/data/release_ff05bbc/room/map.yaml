# A flat of 7 by 5 m: bedroom, living room, kitchen and bathroom.
image: map.png
mode: trinary
resolution: 0.05
origin: [-0.25, -0.25, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
