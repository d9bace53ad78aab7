"""What every layer uses: errors, limits, storage, text, progress and the version."""
