# Monkey spike counts during closed-loop cursor control; the target is goal minus cursor.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/spikes-cursor, or add --data.
data: ../data/spikes-cursor
calibration: 2
lags: 5
buffer: 300
components: 20
baselines: true
