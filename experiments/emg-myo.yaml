# Raw forearm EMG with seven cued gestures between rests, in three sittings.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/emg-myo, or add --data.
data: ../data/emg-myo
calibration: 3
frequencies: 30:90:20
window: 0.4
time_bins: 2
log: true
components: 20
baselines: true
