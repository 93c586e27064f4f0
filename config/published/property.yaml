citation: >-
  Gelfand, A. E., Schmidt, A. M., Banerjee, S. and Sirmans, C. F. (2004). Nonstationary multivariate process
  modeling through spatially varying coregionalization. Test 13(2), 263-312, with discussion.

buildings: {chicago: 252, dallas: 177, san-diego: 224}
held-out: 20

# G, P and D.
table-1:
  chicago:
    separable: [0.1793, 0.7299, 0.9092]
    lmc: [0.1772, 0.6416, 0.8188]
    scaled: [0.1794, 0.6368, 0.8162]
    wishart: [0.1574, 0.6923, 0.8497]
  dallas:
    separable: [0.1126, 0.5138, 0.6264]
    lmc: [0.0709, 0.4767, 0.5476]
    scaled: [0.0715, 0.4798, 0.5513]
    wishart: [0.0436, 0.4985, 0.5421]
  san-diego:
    separable: [0.0886, 0.4842, 0.5728]
    lmc: [0.0839, 0.4478, 0.5317]
    scaled: [0.0802, 0.4513, 0.5315]
    wishart: [0.0713, 0.4588, 0.5301]

# Median, 2.5% and 97.5%.
table-2:
  chicago:
    beta[income,intercept]: [2.53, 2.51, 2.54]
    beta[income,age]: [0.00011, -0.00023, 0.000369]
    beta[income,units]: [0.00156, 0.00137, 0.00179]
    beta[income,sqft]: [-0.0000168, -0.000064, 0.0000119]
    tau2[income]: [0.000993, 0.000745, 0.00125]
    phi[income]: [0.179, 0.0778, 0.479]
    beta[price,intercept]: [2.63, 2.6, 2.65]
    beta[price,age]: [0.0000864, -0.000107, 0.00041]
    beta[price,units]: [0.00128, 0.00101, 0.00151]
    beta[price,sqft]: [-0.0000283, -0.0000593, -0.0000011]
    tau2[price]: [0.000708, 0.000552, 0.000886]
    phi[price]: [0.134, 0.0759, 0.442]
  dallas:
    beta[income,intercept]: [2.45, 2.42, 2.49]
    beta[income,age]: [-0.00115, -0.00167, -0.000598]
    beta[income,units]: [0.000534, 0.00046, 0.000618]
    beta[income,sqft]: [0.000131, -0.0000369, 0.000326]
    tau2[income]: [0.000953, 0.000717, 0.0013]
    phi[income]: [0.175, 0.0856, 0.425]
    beta[price,intercept]: [2.87, 2.84, 2.91]
    beta[price,age]: [-0.000955, -0.00149, -0.000518]
    beta[price,units]: [0.000464, 0.000409, 0.000536]
    beta[price,sqft]: [0.000101, -0.0000024, 0.000221]
    tau2[price]: [0.000676, 0.000505, 0.00103]
    phi[price]: [0.184, 0.0728, 0.475]
  san-diego:
    beta[income,intercept]: [2.35, 2.32, 2.39]
    beta[income,age]: [-0.000455, -0.000857, -0.000129]
    beta[income,units]: [0.00169, 0.00141, 0.00187]
    beta[income,sqft]: [0.0000191, -0.0000534, 0.0000822]
    tau2[income]: [0.000671, 0.000468, 0.000969]
    phi[income]: [0.122, 0.0559, 0.454]
    beta[price,intercept]: [2.61, 2.58, 2.65]
    beta[price,age]: [-0.000385, -0.000721, -0.000054]
    beta[price,units]: [0.00142, 0.00122, 0.00158]
    beta[price,sqft]: [0.0000149, -0.0000413, 0.0000782]
    tau2[price]: [0.000545, 0.000401, 0.000725]
    phi[price]: [0.118, 0.0537, 0.466]

# The span of the estimates over the three markets.
psi: [1.0, 1.2]

# The span of figure 3's correlation surface.
correlations: {chicago: [0.55, 0.7], dallas: [0.3, 0.85], san-diego: [0.3, 0.75]}

# Held-out values inside the Wishart model's 95% intervals.
covered:
  chicago: {income: 19, price: 18}
  dallas: {income: 19, price: 20}
  san-diego: {income: 19, price: 20}
