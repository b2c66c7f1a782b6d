# Wu, Tian, Yu & Wu, §4.6: race, height and BMI, and the distribution of girls' blood pressure from 9 to 19.
# The data are data/NGHS.RData in the source of the R package npmlda (1.2). Put that file beside this one.
data:
  path: NGHS.RData
  subject: ID
  time: AGE
  derive:
    race: 'RACE.map({1: "White", 2: "Black"})'
  reference: {race: White}
  keep: AGE < 19
labels: {AGE: Age (years), SBP: Systolic pressure, DBP: Diastolic pressure, HEIGHT: Height (cm), BMI: BMI (kg/m²)}
bootstrap: 500
models:
  systolic: &model
    method: transformation
    response: SBP
    varying: race + HEIGHT + BMI
    bin: 0.1
  diastolic:
    <<: *model
    response: DBP
