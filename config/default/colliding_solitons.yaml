# The paper's coupled experiment is constant along y, so one axis gives the same numbers.
title: Two colliding solitons, and the methods compared on them
extends: ../paper/coupled_2d.yaml
domain: [{}]
convergence:
  steps:
    if2: null
    if4: &fourth [500, 1000, 2000]
    strang: [2500, 5000, 10000]
    split4: *fourth
    split8: [100, 150, 250]
    rk2: null
    rk4: [300, 800, 1600]
  tolerances: {split8: [1e-6, 1e-8, 1e-10]}
  reference: {tolerance: 1e-13}
  check: null
dynamics:
  time: {method: split6, steps: 4000}
  output: {every: 0.15}
