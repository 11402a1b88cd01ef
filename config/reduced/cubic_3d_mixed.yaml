# Half the box at the same spacing, so the stability limits are the paper's.
extends: ../paper/cubic_3d_mixed.yaml
domain: [&axis {interval: [0, 50], points: 64}, *axis, *axis]
convergence:
  steps:
    if2: &second [25, 75, 225]
    if4: &fourth [50, 100, 200]
    strang: *second
    split4: *fourth
    split6: [25, 50, 75]
    split8: [15, 25, 40]
    rk2: &explicit [115, 215, 315, 515]
    rk4: *explicit
  tolerances: {split8: [1e-6, 1e-8]}
dynamics:
  time: {end: 120, steps: 600}
  output: {times: [30, 60, 90, 120]}
  observables: {every: 4}
