title: CD4 cells after HIV infection
question: Do smoking and the CD4 level before infection bear on the loss of CD4 cells?
data:
  path: ../data/macs_cd4.csv
  subject: id
  time: visit
labels:
  visit: Years since infection
  cd4: CD4 (%)
  smoke: Smoking
  precd4: CD4 before infection (%)
  age: Age (years)
models:
  penalized: &model
    method: penalized
    response: cd4
    varying: 1 + smoke + precd4 + age
    center: [precd4, age]
    contrasts:
      Loss in the first four years: Intercept(0.1) - Intercept(4)
    predict:
      Non-smokers: {smoke: 0}
      Smokers: {smoke: 1}
  spline:
    <<: *model
    method: gee
  kernel:
    <<: *model
    method: kernel
