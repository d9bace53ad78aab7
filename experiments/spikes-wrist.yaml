# Monkey spike rates with 2D wrist force. The held-out sessions are 15 days after the calibration.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/spikes-wrist, or add --data.
data: ../data/spikes-wrist
calibration: 4
lags: 5
components: 40
penalty: [l0, l05, l1]
baselines: true
