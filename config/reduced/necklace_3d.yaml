extends: ../paper/necklace_3d.yaml
domain: [&axis {points: 64}, *axis, *axis]
convergence:
  steps:
    if2: &second [250, 500, 1000]
    if4: &fourth [100, 200, 400]
    strang: *second
    split4: *fourth
    strang_3t: *second
    split4_3t: *fourth
    split6: [50, 100, 150]
    split8: [40, 60, 90]
    rk2: [200, 400, 800]
    rk4: [200, 350, 500]
  tolerances: {split8: [1e-6, 1e-7, 1e-8]}
  check: {tolerance: 1e-12}
