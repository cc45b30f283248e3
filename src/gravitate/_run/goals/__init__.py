"""What a run is to find: the best point, the best point under noise, a fit or a front."""
