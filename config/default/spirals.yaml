title: Spirals in 2D, growing from noise
equation: {alpha1: 1, alpha2: 1, alpha3: -1, beta3: 0.7}
domain:
  - &axis {interval: [0, 64], points: 128, boundary: periodic}
  - *axis
initial: {noise: {amplitude: 0.01}}
time: {end: 600, step: 0.1}
output: {times: [30, 100]}
