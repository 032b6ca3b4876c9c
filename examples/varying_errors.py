"""Women's wages spread less as experience grows, which changes the return to experience in dollars."""

import heckzoo as hz

formulas = "inlf ~ educ + exper + age + kidslt6 + nwifeinc", "log(wage) ~ educ + exper"
data = hz.datasets.mroz()
fits = {
    "constant": hz.Heckman(*formulas, data).sample(),
    "varying": hz.Heckman(*formulas, data, sigma="~ exper").sample(),
}
print(hz.table(fits), hz.compare(fits), sep="\n\n")
for name, fit in fits.items():
    print(f"\n{name}: effects on the hourly wage", fit.marginal_effects(level=True), sep="\n")
