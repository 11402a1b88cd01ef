title: Two coupled cubic-quintic fields in 2D, with colliding solitons
equation:
  fields: 2
  alpha0: -0.4
  alpha1: 0.125
  beta1: 0.5
  alpha2: -0.9
  alpha3: 1
  beta3: 0.8
  alpha4: -0.1
  beta4: -0.6
  alpha5: 0.5
domain:
  - {interval: [0, 70], points: 700, boundary: periodic}
  - {interval: [0, 35], points: 350, boundary: periodic}
initial:
  - prerun: &soliton
      initial: {expression: 2.25 * exp(-(x - 17.5)**2 / (2 * 2.5**2))}
      time: {method: if4, end: 25, steps: 10000}
  - {prerun: *soliton, reflect: x}
time: {end: 3}
convergence:
  steps:
    if2: &second [5000, 7000, 9000, 11000, 13000]
    if4: &fourth [500, 1000, 1500, 2000, 2500]
    strang: *second
    split4: *fourth
    rk2: [1062, 1562, 2062, 2562, 3062]
    rk4: [562, 1062, 1562, 2062, 2562]
  # The finest row is at 6e-9, so the default tolerance of 1e-13 would be wasted.
  reference: {tolerance: 1e-11}
  check: {tolerance: 1e-13}
dynamics:
  time: {method: if4, end: 30, steps: 2000}
  output: {times: [15, 30]}
