"""Mass spectra as instruments deliver them: drifting masses, and stray peaks among the ions."""
