# SIMULATED DATA: these results describe no real recording.
version: 1
data: [../version1/sessions/session01.h5, ../version1/sessions/session02.h5,
  ../version1/sessions/session03.h5]
demo: false
order: time
calibration: 2
effector: [left_hand]
penalty: [l1]
lambdas:
  l1: [0.5]
modes: []
components: 3
buffer: 30
flush: false
forgetting: 1.0
validation_forgetting: 0.9
tolerance: 0.0
max_electrodes: null
baselines: false
save_moments: true
lags: 1
blend: true
prune: [2]
recentre: 20.0
gate: true
frequencies: [20.0, 80.0]
window: 1.0
step: 0.1
time_bins: 2
cycles: 5.0
log: false
provenance:
  key: bd2ba15620ad8e48
  simulated: true
  notices: ['Active ticks in unfilled last buffers were not learnt from (see --flush): 21 of left_hand, 42 of (gate).']
  packages: {prewnpls: 0.2.0, python: 3.11.7, numpy: 2.4.6, scipy: 1.17.1, numba: 0.68.1, h5py: 3.16.0, pandas: 3.1.2}
  studies:
  - condition: {}
    sessions:
    - name: session01
      role: calibration
      path: ../version1/sessions/session01.h5
      relative_path: ../version1/sessions/session01.h5
      fingerprint: bea388ce769efb368611af49761adc6469e18ae48fd8cdb290a599fb746c8bf5
      ticks:
        left_hand: {used: 63, inactive: 48, bad: 0, unfilled: 0, no_direction: 0}
        (gate): {used: 90, inactive: 0, bad: 0, unfilled: 21, no_direction: 0}
      missing_ticks: {}
      dead_electrodes: []
    - name: session02
      role: calibration
      path: ../version1/sessions/session02.h5
      relative_path: ../version1/sessions/session02.h5
      fingerprint: dc2cf05f74d20ea6059db0647c4dba6e6e714359ea8ab869a69c2bb273463636
      ticks:
        left_hand: {used: 73, inactive: 17, bad: 0, unfilled: 21, no_direction: 0}
        (gate): {used: 90, inactive: 0, bad: 0, unfilled: 21, no_direction: 0}
      missing_ticks: {}
      dead_electrodes: []
    - name: session03
      role: held out
      path: ../version1/sessions/session03.h5
      relative_path: ../version1/sessions/session03.h5
      fingerprint: a9bf6615c21aa4361cc1b6642473466115c81c273f769114bd241b6440a68de8
      ticks:
        left_hand: {used: 73, inactive: 38, bad: 0, unfilled: 0, no_direction: 0}
      missing_ticks: {}
      dead_electrodes: []
