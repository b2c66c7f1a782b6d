# The MACS data with a level and a slope for each man, and with serial correlation instead of the slope.
data:
  path: ../../data/macs_cd4.csv
  subject: id
  time: visit
labels: {visit: Years since infection, cd4: CD4 (%), smoke: Smoking, precd4: CD4 before infection (%)}
bootstrap: 0
models:
  slopes: &model
    method: mixed
    response: cd4
    varying: 1 + precd4
    constant: smoke
    center: [precd4]
    size: 4
    random: 1 + visit
    predict:
      Non-smokers: {smoke: 0}
      Smokers: {smoke: 1}
  serial:
    <<: *model
    random: 1
    serial: exponential
