"""What every other layer uses: errors, limits, options, progress, arrays and text."""
