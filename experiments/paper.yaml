# The protocol of Moly, Aksenov, Benabid and Aksenova (arXiv:2010.10353), for raw ECoG sessions in data/.
# Their clinical recordings are not public. With yours elsewhere, add --data.
data: ../data
calibration: 6
penalty: [l0, l05, l1]
lambdas:
  l0: 0:0.06:0.0025
  l05: 0:0.4:0.02
  l1: 0:0.4:0.02
components: 100
buffer: 150
frequencies: 10:150:10
window: 1
step: 0.1
time_bins: 10
