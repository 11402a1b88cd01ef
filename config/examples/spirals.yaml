title: Spirals in 2D, from frozen to turbulent
equation: {alpha1: 1, alpha2: 1, alpha3: -1}
domain:
  - &axis {interval: [0, 100], points: 192, boundary: periodic}
  - *axis
initial: {noise: {amplitude: 0.01}}
time: {method: split4, end: 1000, step: 0.1}
sweep:
  equation.beta1: [-0.5, 0, 0.5, 1, 2]
  equation.beta3: [0.4, 0.7, 1, 1.5]
  initial.noise.seed: [0, 1, 2]
