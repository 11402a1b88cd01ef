title: 3D cubic-quintic equation, from a necklace ring
equation: {alpha1: 0.5, beta1: 0.5, alpha2: -0.5, alpha3: 2.52, beta3: 1, alpha4: -1, beta4: -0.11}
domain:
  - &axis {interval: [-12, 12], points: 128, boundary: periodic}
  - *axis
  - *axis
parameters: {height: 1.2, radius: 6, thickness: 2.5, beads: 10, charge: 3}
initial:
  expression: >
    height * sech(hypot(hypot(x, y) - radius, z) / thickness)
    * cos(beads/2 * atan2(y, x)) * exp(i * charge * atan2(y, x))
time: {end: 5}
convergence:
  steps:
    if2: &second [1000, 1500, 2000, 2500, 3000]
    if4: &fourth [300, 450, 600, 750, 900]
    strang: *second
    split4: *fourth
    strang_3t: *second
    split4_3t: *fourth
    rk2: [1200, 1300, 1400, 1500, 1600]
    rk4: [1000, 1100, 1200, 1300, 1400]
  # The finest row is at 3e-10, so the default tolerance of 1e-13 would be wasted.
  reference: {tolerance: 1e-11}
  check: {tolerance: 1e-13}
dynamics:
  time: {method: if4, end: 80, steps: 320}
  output: {times: [20, 40, 80]}
  observables: {every: 4}
figures: {quantity: intensity, level: 0.5}
