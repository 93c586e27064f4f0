citation: >-
  Fuentes, M. and Reich, B. (2013). Multivariate spatial nonparametric modelling via kernel processes mixing.
  Statistica Sinica 23.

sites: 209
side: 15  # of the simulation study's grid
lognormal-correlations: [0.997, 1]

# For designs 1 to 4: the value and its standard error.
table-1:
  complete:
    separable:                 [[0.46, 0.01], [0.53, 0.03], [0.70, 0.01], [0.61, 0.02]]
    kernel-convolution:        [[0.46, 0.01], [0.78, 0.05], [0.39, 0.01], [0.49, 0.03]]
    stationary-stick-breaking: [[0.47, 0.01], [0.45, 0.01], [0.46, 0.02], [0.50, 0.02]]
    stick-breaking:            [[0.46, 0.01], [0.45, 0.01], [0.39, 0.01], [0.36, 0.01]]
  partial:
    separable:                 [[0.70, 0.02], [0.71, 0.02], [0.71, 0.02], [0.72, 0.02]]
    kernel-convolution:        [[0.75, 0.03], [0.83, 0.03], [0.71, 0.02], [0.70, 0.02]]
    stationary-stick-breaking: [[0.72, 0.02], [0.57, 0.02], [0.57, 0.02], [0.57, 0.02]]
    stick-breaking:            [[0.62, 0.03], [0.56, 0.03], [0.57, 0.03], [0.52, 0.02]]

table-2:
  separable:                 {rmse: {ammonium: 0.253, nitrate: 0.268}, coverage: {ammonium: 0.920, nitrate: 0.938}}
  kernel-convolution:        {rmse: {ammonium: 0.302, nitrate: 0.316}, coverage: {ammonium: 0.951, nitrate: 0.966}}
  stationary-stick-breaking: {rmse: {ammonium: 0.239, nitrate: 0.263}, coverage: {ammonium: 0.928, nitrate: 0.956}}
  stick-breaking:            {rmse: {ammonium: 0.227, nitrate: 0.259}, coverage: {ammonium: 0.941, nitrate: 0.938}}
