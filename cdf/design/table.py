"""A design as text: a column for each frequency, then what holds at all of them."""

import textwrap
from collections.abc import Iterator

from cdf.base.units import format_frequency, rough_frequency
from cdf.design.figures import REFLECTION_DB, STREET_DB, Figures
from cdf.design.report import Design
from cdf.dsp.report.methods import serving

_LABEL, _CELL = 41, 12


def as_table(design: Design) -> str:
    rows = zip(*(_column(design, each) for each in design.across), strict=True)
    lines = [row[0][0].ljust(_LABEL) + "".join(cell.rjust(_CELL) for _, cell in row) for row in rows]
    return "\n".join(line.rstrip() for line in (*lines, "", *_prose(design), *_suggested(design)))


def _suggested(design: Design) -> Iterator[str]:
    best, aerials = design.suggestion, design.array.aerials
    if best is None:
        return
    band = " to ".join(dict.fromkeys(format_frequency(at.frequency_hz) for at in (design.across[0], design.across[-1])))
    size = f" on a ring {aerials.diameter_m:g} m across" if aerials.diameter_m else ", as the array file places them"
    yield from ("", f"Those figures are for {aerials.total} aerials{size}.", f"Suggested for {band}:")
    yield _item(f"Stand {best.count} aerials on a ring {best.diameter_m:g} m across, so {best.spacing_m:.3g} m apart.")
    if best.count_needed <= best.count:
        yield _item(f"If that does not fit, a ring down to {best.least_diameter_m:g} m works, with larger errors.")
    else:
        yield _item(
            f"That is too small to be accurate at the lowest frequency, which needs {best.least_diameter_m:g} m. "
            f"Use {best.count_needed} aerials or more, or build two rings."
        )
    yield _item(f"Use whips {best.whip_m:g} m long on a ground plane, or dipoles twice as long.")
    yield _item("If you will hunt with --learn and a GPS, quarter waves hear more, and are nearly as accurate.")


def _item(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)


def _cell(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def _column(design: Design, at: Figures) -> Iterator[tuple[str, str]]:
    given = design.conditions
    yield "Frequency, MHz", f"{at.frequency_hz / 1e6:.8g}"
    yield "Aperture, wavelengths", _cell(at.aperture_wavelengths, 2)
    yield "Spacing, wavelengths", _cell(at.spacing_wavelengths, 2)
    yield "Largest step between aerials, °", _cell(at.largest_step_deg, 1)
    yield f"Noise bound at {given.cn0_dbhz:g} dB-Hz in {given.window_s:g} s, °", _cell(at.noise_bound_deg, 3)
    yield f"Error in a street, scatter at {STREET_DB:g} dB, °", _cell(at.street_error_deg, 1)
    if any(each.adcock_spacing_error_deg is not None for each in design.across):
        yield "Spacing error as an Adcock, °", _cell(at.adcock_spacing_error_deg, 2)
    for title, errors_deg in (
        (f"Site error, worst for one reflection at {REFLECTION_DB:g} dB, °", at.site_error_deg),
        (f"Mast error, worst at {given.mast_db:g} dB, °", at.mast_error_deg),
    ):
        yield from (("", ""), (title, ""))
        for name, error_deg in errors_deg.items():
            yield "  adcock (λ/3.5 across)" if name == "adcock" else f"  {name}", _cell(error_deg, 2)
    for name, circuit in list(at.circuits.items())[:1]:
        yield from (("", ""), (f"The 1947 circuit, {name}", ""))
        yield "  largest step at the discriminator, °", _cell(circuit.largest_step_deg, 1)
        for order, amplitude in circuit.harmonic_amplitudes.items():
            yield f"  amplitude of harmonic {order}", _cell(amplitude, 3)
        for order, repetitive_deg in circuit.repetitive_error_deg.items():
            yield f"  repetitive error on harmonic {order}, °", _cell(repetitive_deg, 4)
        yield "  cdf takes the bearing from", "fitted wave" if circuit.falls_back else "circuit"


def _prose(design: Design) -> Iterator[str]:
    switch = design.switching
    yield f"Methods: {', '.join(serving(design.array, design.main.frequency_hz))}"
    yield f"Usable band: {' to '.join(map(rough_frequency, design.usable_band_hz))}"
    for each in design.ambiguities:
        yield _item(f"From {rough_frequency(each.frequency_hz)}, by {each.method}: {each.effect}.")
    yield "Switch and receiver (§9):"
    if switch.dwell_s and switch.rotation_hz and switch.bandwidth_hz and switch.least_sample_rate_hz:
        dwell = "" if design.array.aerials.moving else f"A dwell of {switch.dwell_s * 1e6:.4g} µs; "
        yield _item(
            f"{dwell}{switch.rotation_hz:.5g} turns a second. Its {switch.sidebands} sidebands take "
            f"{rough_frequency(switch.bandwidth_hz)}, and the sample rate must be "
            f"{rough_frequency(switch.least_sample_rate_hz)} or more."
        )
    else:
        yield _item(f"The dwell is {design.array.switch.dwell_samples:g} samples; --sample-rate gives it in seconds.")
    if not design.array.aerials.moving:
        shortest = (
            f"at least {switch.shortest_dwell_s * 1e6:.3g} µs at this sample rate, and "
            if switch.shortest_dwell_s
            else ""
        )
        yield _item(
            f"A dwell should be {shortest}under {switch.longest_dwell_s * 1e6:.3g} µs for the delay methods on a "
            f"signal {rough_frequency(design.conditions.bandwidth_hz)} wide."
        )
    yield "Warnings:"
    yield from map(_item, design.warnings)
