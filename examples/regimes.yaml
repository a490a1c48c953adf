# Wealth grows by a random factor after saving 1, in an economy that booms and slumps.
kind: perpetuity
time: forward
states:
  - {name: boom, log_discount: {law: norm, loc: 0.03, scale: 0.15}, reward: 1}
  - {name: slump, log_discount: {law: norm, loc: -0.25, scale: 0.2}, reward: 0.5}
transition:
  - [0.9, 0.1]
  - [0.2, 0.8]
