citation: >-
  Talts, S., Betancourt, M., Simpson, D., Vehtari, A. and Gelman, A. (2018). Validating Bayesian inference
  algorithms with simulation-based calibration. arXiv:1804.06788.
