"""An estimate and a nominal command in; a safe command out. Time is an argument."""
