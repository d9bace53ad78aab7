# A first look: all three penalties and the baselines on the built-in simulated study.
# With --data it runs on your own raw sessions.
demo: true
penalty: [l0, l05, l1]
lambdas:
  l0: 0.005,0.01,0.02,0.04,0.06
  l05: 0.02,0.04,0.06,0.1,0.4
  l1: 0.04,0.08,0.12,0.2,0.4
components: 12
baselines: true
