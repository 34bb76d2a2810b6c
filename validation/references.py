"""The shipped specs of the residual walk against independent energies and radii.

python -m validation.references [WORD ...]     # only the cases whose names hold a word
"""

import math
import re
from typing import Any, NamedTuple

from mcfqmc.result import with_error
from validation.common import deviation, finish, heading, row, run, selected, shipped


class Reference(NamedTuple):
    config: str
    energy: str  # as text, since its last digit is its error unless one is given
    radius: str = ""
    changes: dict[str, Any] | None = None
    error: float = 0.0


def last_digit(number: str) -> float:
    return 10.0 ** -len(number.partition(".")[2])


_COSH = {
    f"1/cosh², n = {n}": Reference(
        "wells/cosh",
        f"{-((8 - n) ** 2) / 2:.12f}",
        changes={"parity": ("even", "odd")[n % 2], "state": n // 2},
    )
    for n in range(6)
}
CASES = {
    "well, ground": Reference("wells/exponential", "-38.688517"),
    "well, first": Reference("wells/exponential", "-10.551075", changes={"parity": "odd"}),
    "well, second": Reference("wells/exponential", "-1.980453", changes={"state": 1}),
    **_COSH,
    "hydrogen 1s": Reference("atoms/hydrogen", "-0.500000000000", "1.732051"),
    "hydrogen 2s": Reference("atoms/hydrogen", "-0.125000000000", "6.480741", {"state": 1}),
    "helium atom": Reference("atoms/helium", "-2.903724377"),
    "Volkov, A = 2": Reference("bosons/volkov2", "-0.545921", "3.594"),
    "Volkov, A = 3": Reference("bosons/volkov3", "-8.464886", "1.7392"),
    "Volkov, A = 4": Reference("helium4", "-30.41805", "1.4900"),
    "Volkov, A = 5": Reference("bosons/volkov5", "-68.280", "1.395"),
    "Volkov, A = 6": Reference("bosons/volkov6", "-122.778", error=0.002),
    "Malfliet-Tjon V, A = 3": Reference("bosons/malfliet_tjon3", "-8.252728", "1.6808"),
    "Malfliet-Tjon V, A = 4": Reference("bosons/malfliet_tjon4", "-31.361", "1.4087"),
    "deep Gaussian, A = 3": Reference("bosons/excited3", "-100.657288", "0.8222", {"state": 0}),
    "deep Gaussian, A = 3, excited": Reference("bosons/excited3", "-26.04720525", "1.9753"),
    "deep Gaussian, A = 4": Reference("bosons/excited4", "-254.40906", "0.7644", {"state": 0}),
    "deep Gaussian, A = 4, excited": Reference("bosons/excited4", "-137.65408", "1.1616"),
    "Minnesota ²H": Reference("nuclei/minnesota_h2", "-2.2023", "1.952"),
    "Minnesota ³H": Reference("nuclei/minnesota_h3", "-8.3858", "1.7060"),
    "Minnesota ³He": Reference("nuclei/minnesota_he3", "-7.7111", "1.7362"),
    "Minnesota ⁴He": Reference("nuclei/minnesota_he4", "-29.948", "1.4105"),
    "pionless ²H": Reference("nuclei/pionless_h2", "-2.2249", "1.658"),
    "pionless ³H": Reference("nuclei/pionless_h3", "-8.4814", "1.351"),
    "pionless ⁴He": Reference("nuclei/pionless_he4", "-23.667", "1.215", error=0.002),
}


def main() -> None:
    misses = []
    heading("Case", "Reference", "mcfqmc", "Deviation", "Reference radius", "Radius", "Seconds")
    for name in selected(CASES):
        case = CASES[name]
        spec = shipped(case.config, **(case.changes or {}))
        result = run(spec)
        if result.energy is None or result.rms_radius is None or result.rms_radius_error is None:
            misses.append(f"{name}: {result.status}")
            continue
        off = deviation(result, float(case.energy), case.error or last_digit(case.energy))
        row(
            name,
            re.sub(r"\.?0{8,}$", "", case.energy),
            with_error(result.energy, result.error),
            f"{off:+.1f}",
            case.radius,
            with_error(result.rms_radius, result.rms_radius_error),
            f"{result.seconds:.0f}",
        )
        allowed = result.rms_radius * (0.01 if spec.get("state") else 0.003)
        radius_off = result.rms_radius - float(case.radius or result.rms_radius)
        checks = {
            "energy": abs(off) <= 3,
            "error": max(result.error or math.inf, result.truncation or 0) <= spec["target_error"],
            "warning": not result.warnings,
            "radius": abs(radius_off)
            <= 3 * math.hypot(result.rms_radius_error, last_digit(case.radius)),
            "radius error": result.rms_radius_error <= allowed,
        }
        misses += [f"{name}: {what}" for what, passed in checks.items() if not passed]
    finish(misses)


if __name__ == "__main__":
    main()
