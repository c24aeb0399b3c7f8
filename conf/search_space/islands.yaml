# Islands: how many, who sends to whom, how often, how many bees, and what becomes of them
islands:
  count: {low: 1, high: 8}
  topology: {choices: [ring, star, complete, random, none]}
  interval: {low: 1, high: 50, log: true}
  migrants: {low: 1, high: 5}
  arrival: {choices: [mate, challenge, drone]}
