"""What models compute, from tables and numbers alone: curves, averages, spectra and the Matérn correlation."""
