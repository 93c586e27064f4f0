citation: >-
  Schmidt, A. M. and Gelfand, A. E. (2003). A Bayesian coregionalization approach for multivariate pollutant
  data. Journal of Geophysical Research 108(D24), 8783.

correlations: {"CO,NO": 0.46, "CO,NO2": 0.56, "NO,NO2": 0.77}

table-1:
  alpha[NO,CO]:      {symbol: α,     mean: 0.317,  q2.5: 0.086,  median: 0.3123, q97.5: 0.575}
  alpha[NO2,NO]:     {symbol: β,     mean: 0.309,  q2.5: 0.196,  median: 0.308,  q97.5: 0.419}
  alpha[NO2,CO]:     {symbol: γ,     mean: 0.192,  q2.5: 0.088,  median: 0.190,  q97.5: 0.301}
  mu[CO,intercept]:  {symbol: μ CO,  mean: -0.896, q2.5: -1.093, median: -0.892, q97.5: -0.722}
  mu[NO,intercept]:  {symbol: μ NO,  mean: -5.278, q2.5: -5.668, median: -5.268, q97.5: -4.923}
  mu[NO2,intercept]: {symbol: μ NO₂, mean: -4.366, q2.5: -4.705, median: -4.363, q97.5: -4.029}
  phi[CO]:           {symbol: φ₁,    mean: 0.088,  q2.5: 0.039,  median: 0.072,  q97.5: 0.178}
  phi[NO]:           {symbol: φ₂,    mean: 0.027,  q2.5: 0.012,  median: 0.025,  q97.5: 0.052}
  phi[NO2]:          {symbol: φ₃,    mean: 0.013,  q2.5: 0.005,  median: 0.012,  q97.5: 0.026}
  sigma2[CO]:        {symbol: σ₁²,   mean: 0.346,  q2.5: 0.246,  median: 0.337,  q97.5: 0.489}
  sigma2[NO]:        {symbol: σ₂²,   mean: 0.629,  q2.5: 0.397,  median: 0.602,  q97.5: 1.034}
  sigma2[NO2]:       {symbol: σ₃²,   mean: 0.206,  q2.5: 0.117,  median: 0.191,  q97.5: 0.411}
  range[CO]:         {symbol: range, mean: 43.38,  q2.5: 16.89,  median: 41.77,  q97.5: 76.69}
  range[NO]:         {symbol: range, mean: 126.86, q2.5: 55.59,  median: 118.09, q97.5: 255.01}
  range[NO2]:        {symbol: range, mean: 113.02, q2.5: 50.29,  median: 102.46, q97.5: 237.63}

# Median, 2.5% and 97.5%.
figure-2:
  T[CO,CO]: [0.34, 0.25, 0.49]
  T[CO,NO]: [0.11, 0.02, 0.21]
  T[CO,NO2]: [0.10, 0.05, 0.17]
  T[NO,NO]: [0.64, 0.43, 1.08]
  T[NO,NO2]: [0.22, 0.13, 0.40]
  T[NO2,NO2]: [0.29, 0.19, 0.50]
  R[CO,NO]: [0.23, 0.06, 0.43]
  R[CO,NO2]: [0.32, 0.17, 0.48]
  R[NO,NO2]: [0.51, 0.33, 0.69]

# Mean, 2.5%, median and 97.5% at sites 1 to 5.
table-2:
  observed: [-4.342, -4.585, -4.100, -4.342, -4.906]
  no2-alone:
    - [-4.869, -5.986, -4.839, -3.802]
    - [-4.624, -5.082, -4.632, -4.127]
    - [-4.294, -4.679, -4.294, -3.896]
    - [-4.55, -5.386, -4.565, -3.734]
    - [-4.184, -4.756, -4.18, -3.588]
  no2-given-co:
    - [-4.722, -5.712, -4.733, -3.73]
    - [-4.7, -5.106, -4.702, -4.301]
    - [-4.132, -4.471, -4.131, -3.794]
    - [-4.49, -5.196, -4.485, -3.816]
    - [-4.304, -4.797, -4.306, -3.807]
  base:
    - [-4.5, -5.313, -4.508, -3.679]
    - [-4.585, -4.964, -4.587, -4.22]
    - [-3.966, -4.26, -3.964, -3.653]
    - [-4.57, -5.158, -4.575, -3.937]
    - [-4.17, -4.594, -4.169, -3.721]
