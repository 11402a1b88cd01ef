title: 2D cubic equation, with Dirichlet walls
extends: _cubic.yaml
domain:
  - &axis {interval: [0, 100], points: 256, boundary: dirichlet}
  - *axis
time: {end: 6}
convergence:
  steps:
    if2: &second [25, 75, 125, 175, 225]
    if4: &fourth [100, 150, 200, 250, 300]
    strang: *second
    split4: *fourth
    rk2: [355, 455, 555, 655, 755]
    rk4: [255, 355, 455, 555, 655]
dynamics:
  time: {method: split4, end: 240, steps: 400}
  output: {times: [30, 60, 120, 240]}
  observables: {every: 1.2}
