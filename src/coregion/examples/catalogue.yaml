# The public data sets of `coregion example`. Each has a function of its name in tables.py.
jura:
  holds: Seven metals in the soil at 359 places in the Swiss Jura
  credit: >-
    Measured by Atteia, Dubois & Webster (1994), and published with Goovaerts (1997). This copy is from the R package gstat.
  files:
    - url: https://raw.githubusercontent.com/cran/gstat/e65dbf2a8927dc5658c64bb26078579d9712eda3/data/jura.rda
      sha256: 784c5717dc7de999548965da28cb9a79466dff54df80c2bd4f3b1b2e67be8dfa
  study: |
    title: Cadmium and zinc in the soil of the Swiss Jura
    data: soil.csv
    outcomes: [Zn, Cd]
    transform: log
    analyses:
      lmc: {model: lmc}
      separable: {model: separable}

carolina:
  holds: Daily PM2.5 and PM10 over North Carolina in 2018, as the US EPA's own files
  credit: >-
    Measured for the US Environmental Protection Agency's Air Quality System and AirNow. The files are a third party's copies
    of its Download Daily Data. The boxes in cities.geojson and the places in towns.csv are rough, and ours.
  files:
    - url: https://raw.githubusercontent.com/fr55/DataAnalytics_FinalProject/98c5ddb2ee637897d103b8ed9e8f1681c1ccf79e/Data/Raw/EPAair_PM25_NC2018_raw.csv
      sha256: 76ef2697c6b89c4017bf345209597770c5414ff540f77ea401282ea3ff4cc434
    - url: https://raw.githubusercontent.com/fr55/DataAnalytics_FinalProject/98c5ddb2ee637897d103b8ed9e8f1681c1ccf79e/Data/Raw/EPAair_PM10_NC2018_raw.csv
      sha256: 6c8ee88503119a7ce12011c7e3358e15d477a71946e8f4dead6236baecc0df04
  study: |
    title: Fine particles over North Carolina in 2018
    data: data
    outcomes: [PM2.5]
    transform: log
    cv: {folds: 3}
    analyses:
      space-time: {model: space-time}
      dynamic: {model: dynamic}

piemonte:
  holds: Daily PM10 at 24 monitors in Piemonte in winter 2005-06, with rasters of covariates
  credit: >-
    Measured and modelled by ARPA Piemonte, and published with Cameletti, Lindgren, Simpson & Rue (2013). This copy is from
    the case studies of R-INLA.
  files:
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Piemonte_data_byday.csv
      sha256: 6477fa5bef438581f787c283836c60368d868f0a339a86ce70314f7334faa3a0
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Piemonte_borders.csv
      sha256: 917a21cf2b2ac7c327ceed57eb1df888ef22942da01868cafb183e4c98d7d55c
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/Altitude_GRID.RData
      sha256: 2808e29157ba2050ebbe92a9233a7118902b6da714b8493d7aa506810fba4351
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/Emi_GRID.RData
      sha256: dbcabbfa6e42273b0b169d6ad04004e187cf847b7d8ecd790645992f36f465fb
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/HMix_GRID.RData
      sha256: aac23a288a74aadeb168793e50eaa9704507bddf44c5984b7dfbb0b70d9339ba
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/Prec_GRID.RData
      sha256: 39dc7f35d9c96fb61f706ca1096204bb267d01c0e92252d033e65d2b8a7cb368
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/Temp_GRID.RData
      sha256: 145ef6d9a04f25372177a4c8ee9e57b6e7f16e97193b7f7997619d319516aac0
    - url: https://raw.githubusercontent.com/hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/case-studies/Cameletti2012/Covariates/WindSpeed_GRID.RData
      sha256: 7ad69b1c54610d65c5cfe90cde2a989505d7051176640c8437c9dcffe5de7d2a
  study: |
    title: PM10 over Piemonte in winter 2005-06
    data: pm10.csv
    model: space-time
    outcomes: [PM10]
    transform: log
    covariates: [altitude, wind, temperature, mixing, rain, emissions]
    rasters: [covariates.nc]
    cv: false

gambia:
  holds: Children with malaria in 65 villages of the Gambia, as counts out of those tested
  credit: >-
    Surveyed by Thomson et al. (1999), and analysed by Diggle, Moyeed, Rowlingson & Thomson (2002). This copy is from the R
    package geoR. Its children are summed here by village, and their covariates averaged.
  files:
    - url: https://raw.githubusercontent.com/cran/geoR/f19753f9ee9d0be5eb66a248329cb1f014d4a145/data/gambia.rda
      sha256: 7798ff45615a401467ee59387461d4d10822597e2787d04391e4351683ce2274
  study: |
    title: Malaria among children in the Gambia
    data: villages.csv
    model: lmc
    outcomes: [positive]
    family: binomial
    size: children
    crs: EPSG:32628
    analyses:
      plain: {}
      nets: {covariates: [netuse, treated]}
