# How heavy are the tails of daily oil returns? Everything but the data is left at its default.
# WTI spot prices, 2015 to 2018, from the US Energy Information Administration (public domain).
name: wti
seed: 1
data:
  file: data/wti.csv
  column: WTI
  transform: log-returns
