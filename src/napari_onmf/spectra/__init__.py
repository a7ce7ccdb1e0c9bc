"""Work on the spectra themselves: preprocessing, peaks, recalibration and ion images."""
