"""A binary outcome under selection, as Stata's heckprobit: who among working women earns a high wage?"""

import heckzoo as hz

model = hz.Heckman(
    selection="inlf ~ educ + exper + age + kidslt6 + nwifeinc",
    outcome="wage > 4 ~ educ + exper",
    data=hz.datasets.mroz(),
    kind="binary",
)
print(model.estimate("ml"), model.sample(), sep="\n\n")
