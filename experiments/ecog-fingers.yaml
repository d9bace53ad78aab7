# Human ECoG features with the flexion of five fingers: one 300 s recording in five blocks.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/ecog-fingers, or add --data.
data: ../data/ecog-fingers
calibration: 3
lags: 5
components: 20
penalty: [l0, l05, l1]
baselines: true
