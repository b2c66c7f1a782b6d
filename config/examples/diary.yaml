# A made-up diary: five prompts a day for a week.
title: Stress and mood through the day
question: Does stress weigh on mood more at some hours than at others?
data:
  path: ../../data/mood_diary.csv
  subject: person
  time: answered
  dates: {from: first_midnight, unit: hours}
labels: {answered: Hour of the day, mood: Mood (0 to 100), stress: Stress, tired: Tired}
bootstrap: 200
models:
  by_hour:
    method: penalized
    response: mood
    varying: 1 + stress
    split: [stress]
    center: [stress]
    period: 24
  carry_over:
    method: penalized
    response: mood
    varying: 1
    constant: stress + lag(stress, max_gap=6)
    split: [stress]
    center: [stress]
    period: 24
  tiredness:
    method: penalized
    response: tired
    family: ordinal
    grades: ["no", a little, quite, very]
    varying: 1
    period: 24
    predict: {Everyone: {}}
