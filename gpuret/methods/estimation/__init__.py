"""The optimal estimation that the methods cirrus, spectral, mixed-phase and profile share."""
