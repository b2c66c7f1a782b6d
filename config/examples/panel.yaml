# A made-up panel of 40 proteins in a small trial.
title: Proteins after treatment
question: Which of them does the treatment move, and when?
data:
  path: ../../data/protein_panel.csv
  subject: patient
  time: day
  reference: {arm: placebo}
labels: {day: Day}
models:
  proteins:
    method: penalized
    responses: log(protein_*)
    varying: 1 + arm
