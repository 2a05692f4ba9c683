# How heavy are the tails of daily oil returns, once calm and wild spells are allowed for?
# WTI spot prices, 2015 to 2018, from the US Energy Information Administration (public domain).
name: wti
seed: 1
model: leverage  # which `abcstable choose` ranks first for these data
data:
  file: data/wti.csv
  column: WTI
  transform: log-returns
