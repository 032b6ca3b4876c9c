"""Does the effect of cost sharing on medical spending rest on jointly normal errors? The RAND experiment."""

import heckzoo as hz

SELECTION = "binexp ~ logc + idp + disea + linc + educdec + xage + female + black"
OUTCOME = "lnmeddol ~ logc + disea + linc + xage + female + black"
ERRORS = {"normal": None, "Frank": hz.Copula("frank"), "Gumbel": hz.Copula("gumbel")}

data = hz.datasets.rand_hie()
fits = {
    name: hz.Heckman(SELECTION, OUTCOME, data, errors=errors).estimate() for name, errors in ERRORS.items()
}
print(hz.table(fits), hz.compare(fits, by="aic"), sep="\n\n")
for name, fit in fits.items():
    potential, conditional = (
        fit.marginal_effects(kind).estimate["logc"] for kind in ("potential", "conditional")
    )
    print(
        f"{name}: log coinsurance moves everyone by {potential:.3f}, and those who spend by {conditional:.3f}"
    )
