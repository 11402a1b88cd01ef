title: 2D cubic equation, periodic
extends: cubic_2d_dirichlet.yaml
domain: [{boundary: periodic}, {boundary: periodic}]
convergence:
  steps:
    if4: &fourth [200, 250, 300, 350, 400]
    split4: *fourth
    rk2: [755, 855, 955, 1055, 1155]
    rk4: [555, 655, 755, 855, 955]
