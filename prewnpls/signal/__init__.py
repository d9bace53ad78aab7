"""From samples to ticks: the clock and the Morlet features. Arrays in, arrays out."""
