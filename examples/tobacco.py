"""Belgian households' spending on alcohol and tobacco, by direct maximum likelihood and by PX-MCEM."""

from pathlib import Path

import heckzoo as hz

HOUSEHOLD = "lnx + age + nadults + nkids"
STATUS = "bluecol + whitecol + walloon + flanders"
model = hz.Multivariate(
    [
        (f"drinks ~ {HOUSEHOLD} + {STATUS}", f"lalcohol ~ {HOUSEHOLD}"),
        (f"smokes ~ {HOUSEHOLD} + {STATUS}", f"ltobacco ~ {HOUSEHOLD}"),
    ],
    data=hz.datasets.tobacco(),
)
exact, em = model.estimate("ml"), model.estimate("px-mcem")
print(exact)
print(
    em.summary()[["estimate", "std_error", "mc_error"]]
    .join(exact.summary()[["estimate", "std_error"]], rsuffix="_ml")
    .round(4)
    .to_string()
)
Path("output").mkdir(exist_ok=True)
hz.plots.path(em).figure.savefig("output/px-mcem-path.png")
