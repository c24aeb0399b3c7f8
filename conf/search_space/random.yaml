# Random search: where its draws come from, and how many it takes at a time
algorithm:
  use_guess: {choices: [true, false]}
  batch: {low: 64, high: 1024, log: true}
