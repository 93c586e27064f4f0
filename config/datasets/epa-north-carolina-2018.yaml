title: >-
  Daily PM2.5 and PM10 in North Carolina in 2018, which stand in for Philadelphia's. The study takes the seven
  sites that measured both all year and two that closed early, and holds out a tenth.
credit: "Source: US Environmental Protection Agency, Air Quality System."
files:
  - url: https://raw.githubusercontent.com/fr55/DataAnalytics_FinalProject/98c5ddb2ee637897d103b8ed9e8f1681c1ccf79e/Data/Raw/EPAair_PM25_NC2018_raw.csv
    sha256: 76ef2697c6b89c4017bf345209597770c5414ff540f77ea401282ea3ff4cc434
  - url: https://raw.githubusercontent.com/fr55/DataAnalytics_FinalProject/98c5ddb2ee637897d103b8ed9e8f1681c1ccf79e/Data/Raw/EPAair_PM10_NC2018_raw.csv
    sha256: 6c8ee88503119a7ce12011c7e3358e15d477a71946e8f4dead6236baecc0df04
