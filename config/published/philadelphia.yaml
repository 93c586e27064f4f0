citation: >-
  Kibria, B. M. G., Sun, L., Zidek, J. V. and Le, N. D. (2002). Bayesian spatial prediction of random space-time
  fields with application to mapping PM2.5 exposure. Journal of the American Statistical Association 97(457).

# Latitude and longitude, from EPA's list of sites. Valley Forge has no id there, and its place is approximate.
sites:
  Camden: [39.923042, -75.097617]        # 340070003
  Laboratory: [40.008889, -75.097780]    # 421010004
  City Center: [39.944651, -75.165206]   # 421010047
  Valley Forge: [40.10, -75.44]
  Airport: [40.076389, -75.011944]       # 421010024
  Presbyterian: [39.932891, -75.226293]  # 421010036
  Temple: [39.980113, -75.155733]        # 421010037
  Roxborough: [40.049604, -75.241209]    # 421010014

blocks:
  - [Camden, Laboratory, City Center, Valley Forge]
  - [Airport, Presbyterian, Temple]
days: [137, 503]
first-day: "1992-05-01"  # The paper's day 251 is 6 January 1993.

estimates:
  Lambda1:
    - [5.579, 1.428, 2.759, 1.767]
    - [1.428, 6.158, 2.419, 2.042]
    - [2.759, 2.419, 15.668, 0.459]
    - [1.767, 2.042, 0.459, 6.321]
  Lambda2:
    - [27.832, 21.635, 20.145]
    - [21.635, 30.401, 24.323]
    - [20.145, 24.323, 26.978]
  Theta:
    - [0.503, 0.269, -0.072, 0.069]
    - [-0.108, 0.015, 0.294, 0.225]
    - [0.085, 0.275, 0.339, 0.224]
  Omega:
    - [1.000, 0.894]
    - [0.894, 1.209]
  delta: [207, 239]

pollutant-correlation: 0.81
# The diagonal of the covariance printed in section 5.3, in the order of the blocks.
variances: [0.059, 0.066, 0.123, 0.064, 0.123, 0.134, 0.119]

table-2:
  sites: [Camden, Laboratory, Airport, Presbyterian, Temple, City Center, Valley Forge]
  correlations:
    - [1.000, 0.580, 0.695, 0.481, 0.517, 0.444, 0.536]
    - [0.580, 1.000, 0.655, 0.609, 0.658, 0.503, 0.632]
    - [0.695, 0.655, 1.000, 0.744, 0.735, 0.401, 0.563]
    - [0.481, 0.609, 0.744, 1.000, 0.849, 0.536, 0.657]
    - [0.517, 0.658, 0.735, 0.849, 1.000, 0.541, 0.653]
    - [0.444, 0.503, 0.401, 0.536, 0.541, 1.000, 0.406]
    - [0.536, 0.632, 0.563, 0.657, 0.653, 0.406, 1.000]

# Roxborough's values inside the 95% and the 99% band.
held-out: {days: 32, inside: [27, 30]}
