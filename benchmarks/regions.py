"""A large model, with invented values: an SIR in three ages and many regions, with travel between neighbours."""

MODEL = """\
title = "Vaccination by age and region"
horizon = 150
time_unit = "day"

[groups]
age = ["child", "adult", "old"]
region = {count}

[parameters]
beta = 0.03
gamma = 0.2
travel = 0.01
"N[age]" = [20000, 60000, 20000]
"C[age, age]" = [[9, 5, 1], [1.7, 8, 1], [1, 3, 3]]
"harm[age]" = [0.5, 1, 5]
"seeds[region]" = {seeds}

[states]
"S[age, region]" = "N[age]*(1 - seeds[region])"
"I[age, region]" = "N[age]*seeds[region]"
"R[age, region]" = 0

[controls]
"v[region]" = [0, 0.02]

[definitions]
"force[age, region]" = "beta*sum(C[age, j]*I[j, region]/N[j] for j in age)"
"arrivals[age, region]" = "travel*(I[age, region - 1] + I[age, region + 1] - 2*I[age, region])"
"arrivals[age, 1]" = "travel*(I[age, 2] - I[age, 1])"
"arrivals[age, {count}]" = "travel*(I[age, {before}] - I[age, {count}])"

[equations]
"S[age, region]" = "-(force[age, region] + v[region])*S[age, region]"
"I[age, region]" = "force[age, region]*S[age, region] - gamma*I[age, region] + arrivals[age, region]"
"R[age, region]" = "gamma*I[age, region] + v[region]*S[age, region]"

[cost]
burden = "sum(harm[j]*I[j, k] for j in age for k in region)"
spending = "5e6*sum(v[k]^2 for k in region)"
"""


def regions(count: int) -> str:
    """The model file's text. Each region has its own control, and its own share of people infected at the start."""
    seeds = [round(1e-4 * (1 + 7 * k % 10), 4) for k in range(count)]
    return MODEL.format(count=count, before=count - 1, seeds=seeds)
