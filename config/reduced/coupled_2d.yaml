# The state is constant along y, so few points do there.
extends: ../paper/coupled_2d.yaml
domain: [{}, {points: 16}]
convergence:
  steps:
    if2: &second [2500, 5000, 10000]
    if4: &fourth [500, 1000, 2000]
    strang: *second
    split4: *fourth
    split6: [150, 300, 600]
    split8: [100, 150, 250]
    rk2: [500, 1500, 3000]
    rk4: [300, 800, 1600]
  tolerances: {split8: [1e-6, 1e-8, 1e-10]}
  reference: {tolerance: 1e-13}
