# Raw EEG of one person who moves, or imagines moving, the fists and feet on cue.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/eeg-motor, or add --data.
data: ../data/eeg-motor
calibration: 8
frequencies: 10:30:5
time_bins: 2
log: true
components: 20
baselines: true
