# Real monkey ECoG in which the targets and the tuning are PLANTED on eight electrodes per hand.
# The recording is not distributed with prewnpls (see docs/findings.md). Put it in data/ecog-planted, or add --data.
data: ../data/ecog-planted
calibration: 4
components: 30
penalty: [l0, l05, l1]
baselines: true
