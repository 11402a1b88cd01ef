extends: ../paper/cubic_2d_periodic.yaml
convergence:
  steps: {split6: [25, 50, 100], split8: [15, 30, 60]}
  tolerances: {split8: [1e-7, 1e-9, 1e-11]}
