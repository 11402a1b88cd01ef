title: Three fields in cyclic competition, with noise
equation:
  fields: 3
  b: [0, 0.3, 0.6]
  c: 0.2
  coupling:
    - [0, -1.5 + 0.2j, -0.6]
    - [-0.6, 0, -1.5 + 0.2j]
    - [-1.5 + 0.2j, -0.6, 0]
  noise: {amplitude: 1e-3, seed: 1}
domain: [{interval: [0, 200], points: 512, boundary: periodic}]
dealias: true
initial: {noise: {amplitude: 0.01}}
time: {method: if4, end: 300, step: 0.05}
output: {every: 1}
