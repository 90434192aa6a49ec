"""Units as loggers spell them. The factors are those of the units' definitions."""

import pytest

from rigdrive import InputError
from rigdrive.signals.units import conversion_factor, is_convertible

POUND, INCH, G = 4.4482216152605, 0.0254, 9.80665
SPELLINGS = {
    "N": {1: "n Newton Newtons NEWTON", 10: "daN DaN DAN dan", 1e3: "kN KN Kn kilonewtons", 1e6: "MN", 1e-3: "mN",
          POUND: "lbf LBF LB lbs Lbs pound_force", 1000 * POUND: "kip KIPS klbf", G: "kgf KGF kp"},
    "N.m": {1: "Nm NM N-m N*m N·m newton-meter Newton_Meters", 1e3: "kNm KNM kN-m KN.M knm", 1e-2: "Ncm NCM N.cm",
            1e-3: "Nmm NMM newton-mm mNm", 1e6: "MNm", 10: "daNm", POUND * INCH: "in-lb IN-LBF lb-in inlbs lbf.in",
            12 * POUND * INCH: "ft-lb FT-LBS ftlb lbf·ft"},
    "m": {1e-3: "mm MM Mm Millimeters", INCH: 'in IN inches "', 1e-9: "nm", 1e-6: "µm μm um UM microns", 1: "M metres"},
    "m/s^2": {1: "m/s2 M/S2 m/s² m/s/s m/sec^2 M/SEC2 ms-2 ms^-2 m/ss", G: "g G g's G's Gs", G / 1000: "mg MG",
              1e-3: "mm/sec**2", 1e-2: "CM/SEC/SEC"},
    "um/m": {1: "uStrain Microstrain MICROSTRAINS µε με uE µStrain ustr UM/M micro-strain", 1e3: "mm/m mStrain",
             1e6: "strain in/in", 1e4: "%"},
    "MPa": {1: "MPA Mpa mpa N/mm² N/MM2", POUND / INCH**2 / 1e6: "psi PSI", POUND / INCH**2 / 1e3: "KSI", 0.1: "BAR"},
    "km/h": {1: "kph KM/H kmh KPH", 3.6: "m/s M/S", 1.609344: "mph MPH"},
    "rpm": {1: "RPM 1/min U/min rev/min min-1"},
    "mV/V": {1: "mv/v MV/V", 1e3: "V/V", 1e-3: "µV/V"},
}  # fmt: skip


@pytest.mark.parametrize("target", SPELLINGS)
def test_spellings(target):
    expected = {word: factor for factor, words in SPELLINGS[target].items() for word in words.split()}
    found = {word: is_convertible(word, target) and conversion_factor(word, target) for word in expected}
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    "source, target", [("mn", "N"), ("Mn", "N"), ("MNM", "N.m"), ("tons", "kN"), ("MV", "V"), ("MA", "A")]
)
def test_a_spelling_with_two_readings_is_asked_about(source, target):
    with pytest.raises(InputError, match=f"the unit '{source}' may mean .* or "):
        conversion_factor(source, target)


@pytest.mark.parametrize(
    "source, target",
    [("nm", "N.m"), ("Nm", "m"), ("mV/V", "um/m"), ("mV/V", "%"), ("Ns", "N"), ("Nms", "N.m"), ("ms", "m")],
)
def test_units_that_only_look_alike(source, target):
    assert not is_convertible(source, target)
