"""A binary outcome under selection, as Stata's heckprobit: who among working women earns a high wage?"""

import heckzoo as hz

model = hz.System(
    [hz.Equation("wage > 4 ~ educ + exper", kind="binary", selected_only=True)],
    selection="inlf ~ educ + exper + age + kidslt6 + nwifeinc",
    data=hz.datasets.mroz(),
)
print(model.estimate("ml"), model.sample(), sep="\n\n")
