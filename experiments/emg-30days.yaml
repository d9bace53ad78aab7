# Raw forearm EMG with 21 cued motions, over 30 days and three positions of the armband.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/emg-30days, or add --data.
data: ../data/emg-30days
calibration: 6
frequencies: 30:90:20
window: 0.4
time_bins: 2
log: true
components: 20
baselines: true
