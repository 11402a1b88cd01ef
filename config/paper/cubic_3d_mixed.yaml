title: 3D cubic equation, with Dirichlet and Neumann walls
extends: _cubic.yaml
domain:
  - &axis {interval: [0, 100], points: 128, boundary: [dirichlet, neumann]}
  - *axis
  - *axis
time: {end: 10}
convergence:
  steps:
    if2: &second [25, 75, 125, 175, 225]
    if4: &fourth [50, 100, 150, 200, 250]
    strang: *second
    split4: *fourth
    rk2: &explicit [115, 215, 315, 415, 515]
    rk4: *explicit
  # The finest row is at 3e-10, so the default tolerance of 1e-13 would be wasted.
  reference: {tolerance: 1e-11}
  check: {tolerance: 1e-12}
dynamics:
  time: {method: split4, end: 400, steps: 4000}
  output: {times: [100, 200, 300, 400]}
figures: {level: 0.3}
