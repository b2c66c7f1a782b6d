# Wu, Tian, Yu & Wu, §5.3.2: subjects who are worse off start sooner, and the true effect is −1.5.
simulate:
  design: self_selection
  replicates: 1000
models:
  naive: &model
    method: gee
    response: y
    constant: after
    correlation: independence
    inference: model
  with_start:
    <<: *model
    constant: after + start
