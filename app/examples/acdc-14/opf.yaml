# The eight cases of Barnawi (2023): each objective without load shifting and with it.
objectives: [cost, emissions, loss, voltage-deviation]
search: gndo
evaluations: 1200  # for each hour, in each round
rounds: 2
