"""Morlet features of overlapping windows, with each sample convolved only once.

The signal is cut wherever a window starts or ends, and each piece's full convolution is added to a running
sum. When a window ends, that sum holds no later sample. Earlier samples reach only into its left edge, and
their share there is what the sum held when the window started. Taking that away, and the response to
the window's mean, leaves exactly the transform of the centred, zero-padded window.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from prewnpls.base.arrays import Floats, Ints
from prewnpls.kernels.compiling import kernel
from prewnpls.kernels.panels import AS_STORED, NO_OFFSET, STRIP, add_product, pack, room_for
from prewnpls.signal.wavelets import LOG_FLOOR, Morlet

_LONGEST_DIRECT_PIECE = 256  # samples; longer ones are convolved by FFT


class _Filters:
    """What depends on the settings alone."""

    def __init__(self, morlet: Morlet) -> None:
        self.clock = morlet.clock
        width = self.clock.width
        self.wavelets = morlet.wavelets()
        self.reaches = np.array([len(wavelet) // 2 for wavelet in self.wavelets])
        self.piece = min(-(-self.clock.stride // 1), width)
        self.bin_edges = morlet.bin_edges
        to_ones = np.array([np.convolve(np.ones(width), wavelet, "same") for wavelet in self.wavelets])
        self.response_to_ones = np.stack([to_ones.real, to_ones.imag], axis=-1)  # [frequencies, width, 2]
        self.toeplitz = self._toeplitz() if self.piece <= _LONGEST_DIRECT_PIECE else None

    def _toeplitz(self) -> tuple[Floats, Ints]:
        """Per frequency, the panels and owners of a real and an imaginary row per output sample."""
        most_rows = 2 * (2 * self.reaches.max() + self.piece)
        panels, owners = room_for(most_rows, self.piece, len(self.wavelets))
        owners[:] = most_rows  # places that `pack` leaves unused sort after every row
        for frequency, wavelet in enumerate(self.wavelets):
            block = np.zeros((len(wavelet) + self.piece - 1, 2, self.piece))
            for i in range(self.piece):
                block[i : i + len(wavelet), :, i] = np.column_stack([wavelet.real, wavelet.imag])
            pack(block.reshape(-1, self.piece), 0, panels[frequency], owners[frequency])
        return panels, owners


_filters = lru_cache(maxsize=4)(_Filters)


class RollingMorlet:
    """Ask for ticks in rising order; any may be skipped. The result depends on the tick's window alone."""

    def __init__(self, morlet: Morlet, n_channels: int) -> None:
        self._morlet, self._filters = morlet, _filters(morlet)
        reaches, width = self._filters.reaches, self._filters.clock.width
        if self._filters.toeplitz is not None:
            n_channels += -n_channels % STRIP  # the direct product writes whole strips
        # A ring over time: [frequencies, samples, real and imaginary part of each channel].
        self._sum = np.zeros((len(reaches), width + 2 * reaches.max() + 1, 2 * n_channels))
        self._spills: dict[int, Floats] = {}  # per open window, the earlier samples' share of its left edge
        self._spare: list[Floats] = []
        self._tick = -1
        self._position = 0  # samples before this one are in the sum
        self._next_start = 0  # the first tick whose start has not been passed

    def features(self, tick: int, window: Floats) -> Floats:
        """[time bins, frequencies, channels] for the tick's finite samples `window` [width, channels]."""
        filters, clock = self._filters, self._filters.clock
        start = clock.start(tick)
        if tick <= self._tick or tick not in self._spills:
            self._restart(tick, start)
        self._tick = tick
        while self._position < start + clock.width:
            if self._position == clock.start(self._next_start):
                self._open_window()
            stop = min(clock.start(self._next_start), start + clock.width, self._position + filters.piece)
            self._add(window[self._position - start : stop - start])
            self._position = stop

        out = np.zeros((self._morlet.time_bins, len(filters.reaches), window.shape[1]))
        arguments = filters.reaches, filters.response_to_ones, filters.bin_edges
        _binned_modulus(self._sum, start, self._spills[tick], window, *arguments, out)
        self._spare += [self._spills.pop(done) for done in list(self._spills) if done <= tick]
        return np.log(np.maximum(out, LOG_FLOOR)) if self._morlet.log else out

    def _restart(self, tick: int, start: int) -> None:
        self._sum[:, (start + np.arange(self._filters.reaches.max())) % self._sum.shape[1]] = 0
        self._spills.clear()
        self._position, self._next_start = start, tick

    def _open_window(self) -> None:
        reaches = self._filters.reaches
        spill = self._spare.pop() if self._spare else np.empty((reaches.sum(), self._sum.shape[2]))
        _copy_ahead(self._sum, self._position, reaches, spill)
        self._spills[self._next_start] = spill
        self._next_start += 1

    def _add(self, piece: Floats) -> None:
        filters = self._filters
        if filters.toeplitz is not None:
            _convolve_and_add(self._sum, self._position, *filters.toeplitz, filters.reaches, piece)
            return
        for ring, wavelet in zip(self._sum, filters.wavelets, strict=True):
            length = len(piece) + len(wavelet) - 1
            size = scipy.fft.next_fast_len(length)
            spectrum = scipy.fft.fft(piece, size, axis=0) * scipy.fft.fft(wavelet, size)[:, None]
            response = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[:length]
            parts = np.ascontiguousarray(np.hstack([response.real, response.imag]))
            _overlap_add(ring, self._position, len(wavelet) // 2, parts)


@kernel
def _convolve_and_add(total: Floats, position: int, panels: Floats, owners: Ints, reaches: Ints, piece: Floats) -> None:
    """As `_overlap_add` for each frequency, with the response multiplied straight into the ring."""
    length, n_channels = total.shape[1], total.shape[2] // 2
    padded = np.zeros((panels.shape[2], n_channels))
    for i in range(len(piece)):
        for channel in range(piece.shape[1]):
            padded[i, channel] = piece[i, channel]
    for frequency in range(len(reaches)):
        reach, ring = reaches[frequency], total[frequency].reshape(2 * length, n_channels)
        first, n_rows = 2 * (position - reach), 2 * (len(piece) + 2 * reach)
        for i in range(4 * reach, n_rows):
            ring[(first + i) % len(ring)] = 0.0
        rows = (first + owners[frequency, : np.searchsorted(owners[frequency], n_rows)]) % len(ring)
        add_product(panels[frequency], rows, padded, AS_STORED, ring, NO_OFFSET, padded)


@kernel
def _overlap_add(ring: Floats, position: int, reach: int, response: Floats) -> None:
    """Add the response to a piece at `position`. Its last rows are new to the ring, and replace old ones."""
    for i in range(len(response)):
        row = (position - reach + i) % len(ring)
        if i < 2 * reach:
            for k in range(ring.shape[1]):
                ring[row, k] += response[i, k]
        else:
            for k in range(ring.shape[1]):
                ring[row, k] = response[i, k]


@kernel
def _copy_ahead(total: Floats, position: int, reaches: Ints, out: Floats) -> None:
    first = 0
    for frequency in range(len(reaches)):
        for i in range(reaches[frequency]):
            row = (position + i) % total.shape[1]
            for k in range(total.shape[2]):
                out[first + i, k] = total[frequency, row, k]
        first += reaches[frequency]


@kernel
def _binned_modulus(
    total: Floats,
    start: int,
    spill: Floats,
    window: Floats,
    reaches: Ints,
    response_to_ones: Floats,
    bin_edges: Ints,
    out: Floats,
) -> None:
    (width, n), half = window.shape, total.shape[2] // 2
    mean, varies, nothing = np.zeros(n), np.zeros(n), np.zeros(total.shape[2])
    for i in range(width):
        for channel in range(n):
            mean[channel] += window[i, channel]
            varies[channel] += abs(window[i, channel] - window[0, channel])
    for channel in range(n):
        mean[channel] /= width

    first = 0
    for frequency in range(len(reaches)):
        for time_bin in range(len(out)):
            sums = out[time_bin, frequency]
            for i in range(bin_edges[time_bin], bin_edges[time_bin + 1]):
                row = total[frequency, (start + i) % total.shape[1]]
                earlier = spill[first + i] if i < reaches[frequency] else nothing
                unit_real, unit_imag = response_to_ones[frequency, i, 0], response_to_ones[frequency, i, 1]
                for channel in range(n):
                    other = np.uint64(half + channel)  # unsigned: no check for a negative index
                    real = row[channel] - earlier[channel] - mean[channel] * unit_real
                    imag = row[other] - earlier[other] - mean[channel] * unit_imag
                    sums[channel] += np.sqrt(real * real + imag * imag)
            for channel in range(n):
                # A flat window must give exactly 0: standardising would blow rounding noise up to a signal.
                sums[channel] *= (varies[channel] > 0) / (bin_edges[time_bin + 1] - bin_edges[time_bin])
        first += reaches[frequency]
