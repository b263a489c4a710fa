"""From spectra and a first guess to the parameters, with each source the same one in every bin."""
